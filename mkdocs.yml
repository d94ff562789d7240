site_name: flowblocks
site_description: An open synchrophasor instrument
site_dir: build/site
strict: true
use_directory_urls: false # So that the built pages also open straight from the disk.
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - scheme: default
      media: "(prefers-color-scheme: light)"
    - scheme: slate
      media: "(prefers-color-scheme: dark)"

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js

nav:
  - index.md
  - Tutorials:
      - install.md
      - build-a-flow.md
      - bench.md
      - sound-cards.md
      - loopback.md
      - real-fault.md
  - Guides:
      - window.md
      - analyze.md
      - serial.md
      - calibration.md
      - power.md
      - monitoring.md
      - network.md
      - methods.md
      - compliance.md
      - own-method.md
      - writing-a-block.md
  - Reference:
      - flowgraphs.md
      - blocks.md
      - outputs.md
      - python.md
      - speed.md
      - architecture.md
  - Theory:
      - gridless.md
      - papers.md

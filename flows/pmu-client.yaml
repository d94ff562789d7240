# Logs a PMU or a concentrator by IEEE C37.118.2. As it stands, it reads `flowblocks run pmu`.
#   flowblocks run pmu-client --set pmu.host=192.0.2.7 --set pmu.idcode=60
#   flowblocks run pmu-client --set pmu.path=capture.pcapng
version: 2
title: A PMU's phasors to CSV
blocks:
  pmu: {type: c37118_source, port: 4712}
  log: {type: csv_sink, path: phasors.csv}
connections:
  - pmu -> log

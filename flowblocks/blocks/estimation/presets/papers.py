"""The methods of the compressive-sensing papers, with their settings at 5 kHz and 50 Hz."""

from flowblocks.blocks.estimation.presets import Parts


def cs_tfm(nominal: float, reporting_rate: float) -> Parts:
    """Second-order Taylor-Fourier blocks, found one at a time in five cycles."""
    return {"frame": {"cycles": 5}, "dictionary": {"other_order": 2}, "omp": {}}


def cs_tfm_fast(nominal: float, reporting_rate: float) -> Parts:
    """`cs-tfm` with all its tones found in two passes. Once refined, they need only a slope."""
    search = {"search": "two_pass", "refine": True, "max_atoms": 16}
    return cs_tfm(nominal, reporting_rate) | {"dictionary": {}, "omp": search}


def cs_wtfm(nominal: float, reporting_rate: float) -> Parts:
    """Chebyshev weights on 431 samples."""
    return {"frame": {"cycles": 4.3}, "dictionary": {}, "omp": {"weights": "chebyshev"}}


def cs_ewtfm(nominal: float, reporting_rate: float) -> Parts:
    """`cs-wtfm` with support refinement."""
    return cs_wtfm(nominal, reporting_rate) | {"omp": {"weights": "chebyshev", "refine": True}}


def cs_comb(nominal: float, reporting_rate: float) -> Parts:
    """A comb of five harmonics in 401 samples, then other tones."""
    return {"frame": {"cycles": 4}, "dictionary": {"kind": "comb"}, "omp": {"max_atoms": 5}}


def cs_chirplet(nominal: float, reporting_rate: float) -> Parts:
    """Plain chirplets, refined off the grid, from a tenth of the samples of ten cycles."""
    return {
        "lms": {"bandwidth": 1, "max_error": 100},
        "frame": {"cycles": 10},
        "gaussian_projector": {"min_ratio": 0.1, "min_measurements": 64},
        "dictionary": {"kind": "chirplet", "order": 0},
        "omp": {"refine": True, "max_atoms": 6, "tolerance": 1e-3, "harmonics": False},
    }


def chirplet(nominal: float, reporting_rate: float) -> Parts:
    """Half a cycle, cleaned by `lms`, compressed and fitted with one atom's Taylor terms."""
    return {
        "lms": {},
        "frame": {"cycles": 0.5, "min_samples": 25},
        "gaussian_projector": {"min_ratio": 0.5},
        "dictionary": {"kind": "chirplet", "dc": False},
        "omp": {"refine": True, "max_atoms": 3, "tolerance": 5e-3},
    }


def gabor(nominal: float, reporting_rate: float) -> Parts:
    """`chirplet` with atoms that do not sweep."""
    return chirplet(nominal, reporting_rate) | {"dictionary": {"kind": "gabor", "dc": False}}


def tff(nominal: float, reporting_rate: float) -> Parts:
    """The Taylor-Fourier filter: `cs-tfm` with one block, held at the nominal frequency."""
    return cs_tfm(nominal, reporting_rate) | {"omp": {"search": "fixed", "max_atoms": 1}}


def f_tff(nominal: float, reporting_rate: float) -> Parts:
    """`tff` tuned to the fundamental."""
    return cs_tfm(nominal, reporting_rate) | {"omp": {"max_atoms": 1}}

"""Run the benchmarks and print their tables: `python bench/run.py [name ...]`.

Speeds are ratios taken within one run. Leave the machine idle meanwhile.
"""

import argparse
import importlib
import warnings

import relkit as rk

SECTIONS = [
    "speed",
    "unseen",
    "marginals",
    "dependence",
    "dependent",
    "sharing",
    "dynamics",
    "floor",
    "scale",
    "interrupt",
    "generator",
    "calibration",
    "excursions",
    "real_structures",
    "design",
    "automatic",
    "fresh",
    "peaks",
    "dear",
    "beside_pystra",
    "beside_opensees",
    "approximations",
    "workers",
    "resuming",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="name", help=", ".join(SECTIONS))
    sections = parser.parse_args().sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore", rk.ReliabilityWarning)
    rk.show_config()
    for section in sections:
        importlib.import_module(section).main()

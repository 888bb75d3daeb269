"""Arguments, tables and pictures that the replication scripts share."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from tqdm import tqdm

# Guggenberger, Kleibergen and Mavroeidis's 42 points, evenly spaced in log(1 + kappa).
NULL_ROOTS = np.expm1(np.linspace(0, np.log(101), 42))


def arguments(description, data=None):
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, help=data)
    parser.add_argument("--quick", action="store_true", help="a small run, to check the script")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for pictures")
    return parser.parse_args()


def progress(items, label):
    return tqdm(list(items), desc=label, leave=False)


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def panels(count):
    return plt.subplots(1, count, figsize=(2 + 3.4 * count, 3.6), layout="constrained")[1]


def save(axes, options, name):
    options.output.mkdir(parents=True, exist_ok=True)
    axes[0].figure.savefig(options.output / f"{name}.png", dpi=100)


def under_null(*roots):
    """Rows of noncentrality roots, with the zero that the null adds."""
    return np.column_stack(np.broadcast_arrays(*roots, 0.0))

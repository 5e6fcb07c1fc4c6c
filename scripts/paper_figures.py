"""Draw the figures of Lind et al. (2010), and print the numbers behind them.

examples:
  python scripts/paper_figures.py                   Figs. 1 to 8, into figures/
  python scripts/paper_figures.py --nao nao.csv     also Fig. 9 and Table I, from NOAA's daily index
  python scripts/paper_figures.py --replicates 10   a quick look

The sweeps behind Figs. 2 and 8 are kept beside the figures, so a second run only draws.
"""

from __future__ import annotations

import argparse
import dataclasses
import sys
from pathlib import Path

import paper_nao
import paper_synthetic as synthetic

import fastnoise as fn
from fastnoise.cli.common import note, whole_number

STUDY = Path(__file__).resolve().parent.parent / "docs" / "figure8.toml"


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--out", type=Path, default=Path("figures"), metavar="FOLDER", help="(default: figures)")
    add("--nao", metavar="FILE", help="NOAA's daily NAO index")
    add("--format", choices=("png", "pdf", "svg"), default="png")
    add("--replicates", type=whole_number, metavar="R", help="in place of the study's")
    add("--n", type=whole_number, help="samples, in place of the study's")
    add("--likelihood", type=whole_number, default=0, metavar="R", help="add R fits by likelihood at every third σ")
    add("--overwrite", action="store_true", help="run the sweeps afresh")
    return parser.parse_args()


def run_sweeps(study: fn.Study, arguments: argparse.Namespace) -> list[fn.Sweep]:
    studies = {"figure8": study}
    if arguments.likelihood:
        changes = {"methods": ["likelihood"], "grid": {"sigma": study.grid["sigma"][::3]}}
        studies["figure8-likelihood"] = dataclasses.replace(study, replicates=arguments.likelihood, **changes)
    return [
        fn.sweep(one, out=arguments.out / f"{name}.h5", overwrite=arguments.overwrite) for name, one in studies.items()
    ]


def main(arguments: argparse.Namespace) -> None:
    index = paper_nao.read_index(arguments.nao) if arguments.nao else None
    changes = {name: value for name in ("n", "replicates") if (value := getattr(arguments, name)) is not None}
    study = dataclasses.replace(fn.Study.from_toml(STUDY), **changes)
    arguments.out.mkdir(parents=True, exist_ok=True)
    sweeps, example = run_sweeps(study, arguments), synthetic.Example(study)
    figures = [
        synthetic.figure1(example),
        synthetic.figure2(sweeps[0]),
        synthetic.figure3(example),
        synthetic.figure4(example),
        synthetic.figure5(example),
        synthetic.figure6(example),
        synthetic.figure7(example),
        synthetic.figure8(*sweeps),
    ]
    tables = [synthetic.numbers(example, *sweeps)]
    if index is not None:
        figures.append(paper_nao.figure9(index))
        tables += [paper_nao.table1(index, method) for method in ("lind", "moments")]
        tables.append(paper_nao.increments(index))
    for number, drawing in enumerate(figures, 1):
        drawing.savefig(arguments.out / f"figure{number}.{arguments.format}")
    note(f"Drew Figs. 1 to {len(figures)} in {arguments.out}.")
    print(*tables, sep="\n\n")


if __name__ == "__main__":
    try:
        main(parse())
    except (ValueError, OSError) as error:
        note(f"paper_figures: error: {error}")
        sys.exit(2)

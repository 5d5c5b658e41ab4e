"""Does `newton` agree with IPOPT on fresh draws from all nine families? Exits with 1 if not.

Every draw is also solved by `ipopt` as a table. That starts from Newton's points, so a share of
the draws go through `solve` as well, which uses nothing of the batch method.
"""

import argparse
import sys

import pandas as pd

from acc_epq.runners import generate_scenarios, run_batch, solve
from acc_epq.runners.studies.families import FAMILIES


def disagreements(label: str, newton: pd.DataFrame, ipopt: pd.DataFrame) -> int:
    """Print and count the rows whose status differs, or whose profit does by more than 1e-7."""
    gap = (newton["profit"] / ipopt["profit"] - 1).abs()
    differs = (newton["status"] != ipopt["status"]) | (gap > 1e-7)
    print(
        f"{label}: {differs.sum()} of {len(ipopt):,} differ; largest gap {gap.max():.1e}",
        *newton["name"][differs],
    )
    return int(differs.sum())


def main() -> int:
    """Compare, and print the counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20_000)
    parser.add_argument("--every", type=int, default=5, help="One draw in this many gets `solve`.")
    parser.add_argument("--seed", type=int, default=2019)
    options = parser.parse_args()
    scenarios = generate_scenarios(-(-options.draws // len(FAMILIES)), seed=options.seed)
    frame = pd.DataFrame(scenario.model_dump() for scenario in scenarios)
    newton = run_batch(frame, solver="newton")
    print(newton.value_counts(["solver", "status"]).to_string())
    wrong = disagreements("ipopt as a table", newton, run_batch(frame))
    some = newton[:: options.every]
    alone = (solve(scenarios[i]) for i in some.index)
    answers = pd.DataFrame(({"status": s.status, "profit": s.profit} for s in alone), some.index)
    return int(wrong + disagreements("solve", some, answers) > 0)


if __name__ == "__main__":
    sys.exit(main())

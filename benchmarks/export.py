"""Export the shipped scenarios, and print the table of docs/figures.md.

python benchmarks/export.py      about two minutes
"""

import pycosim

CASES = [
    *(("realistic", variant) for variant in ("plain", "indi", "linear-observer", "gp-observer")),
    ("severe", "gp-aware"),
    ("jets", "gp"),
]
COLUMNS = ("Variant", "Double, m", "Single, m", "Mean, N", "σ, N", "Instructions", "Flash, KiB", "RAM, KiB")

if __name__ == "__main__":
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    for scenario, variant in CASES:
        double, single = (pycosim.export(scenario, only=variant, precision=x).summary for x in ("double", "single"))
        cost, gp = single["target"], single["gp"]
        cells = [
            f"`{scenario}`, {variant}",
            *(f"{summary['difference']['position_m']:.1e}" for summary in (double, single)),
            *(f"{max(gp[key][:3]):.1e}" if gp else "" for key in ("mean_error", "sigma_error")),
            f"{cost['instructions']:,}",
            *(f"{cost[key] / 1024:.1f}" for key in ("flash_bytes", "ram_bytes")),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)

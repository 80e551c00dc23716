"""ten years on ever larger windows of the Carrizo DEM, at resolution 1 m, on one core"""

import fevege
from benchmarks.common import carrizo_window, run, verdict


def main() -> None:
    costs = []
    for side, repeats in (150, 4), (465, 2), (935, 2):
        case = carrizo_window(side, end=10.0)
        summary = min((run(case) for _ in range(repeats)), key=lambda each: each["solve_seconds"])
        vertices, steps = summary["vertices"], summary["steps"]
        costs.append(summary["solve_seconds"] / vertices / steps)
        iterations = ", ".join(f"{name} {count / steps:.1f}" for name, count in summary["linear_iterations"].items())
        print(
            f"{vertices:,} vertices, {steps} steps: {costs[-1] * 1e9:.0f} ns a vertex and step; iterations a step: {iterations}; "
            f"peak {summary['peak_bytes'] / 1e9:.2f} GB, where `check` said {fevege.describe(case).memory_bytes / 1e9:.2f}",
            flush=True,
        )
    verdict("growth of the time per vertex and step", costs[-1] / costs[0], most=1.5)
    verdict("kB a vertex at the largest run's peak", summary["peak_bytes"] / vertices / 1e3, most=3)

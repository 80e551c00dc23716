"""The output folder of a continuation, and its checkpoint."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from fevege.base_simulation import StateWriter
from fevege.bifurcation.arclength import BranchPoint, BranchSegment
from fevege.bifurcation.uniform_branches import distance_to_curve
from fevege.models.base import Definition
from fevege.operators.system import System
from fevege.results import tables
from fevege.results.checkpoint import Checkpoint
from fevege.results.guard import Folder
from fevege.results.identity import identity
from fevege.results.mesh_checkpoint import stored_states, write_states
from fevege.simulation import Simulation
from fevege.solvers.eigenvalues import Eigenvalues
from fevege.solvers.steady import Point
from fevege.studies.stability import uniform_table
from fevege.support.parallel import on_first_rank, span

_SAVE_SECONDS = 2.0
_FRAMES_AT_ONCE = 64
_REPEATS = 4


def _along(row: dict[str, Any]) -> tuple[int, int]:
    return row["branch"], row.get("direction", 0) * row.get("frame", 0)


class BranchLog:
    """`plans` are the segments still to walk, and `segment` is how far the first of them has come."""

    def __init__(
        self,
        simulation: Simulation,
        system: System,
        folder: Folder,
        study: dict[str, Any],
        checkpoint: Checkpoint | None,
    ) -> None:
        self._simulation, self._folder, self._study, self._comm = simulation, folder, study, simulation.comm
        self._identity = on_first_rank(self._comm, lambda: identity(simulation.case) | study)
        self._system, self._saved_at, self._written = system, 0.0, 0
        self._frames: StateWriter | None = None
        self.plans: list[dict[str, Any]] = []
        self.rows: list[dict[str, Any]] = []
        self._points: list[dict[str, Any]] = []
        self._ends: list[dict[str, Any]] = []
        self.settled: Point | None = None
        self.segment: BranchSegment | None = None
        if checkpoint:
            self._restore(checkpoint)

    def open(self, plans: list[Any], rows: list[Any], points: list[Any]) -> None:
        """Start the folder, with what is known of uniform branches."""
        self.plans, self.rows, self._points = plans, rows, points
        self._folder.start()
        self._make_room(_FRAMES_AT_ONCE)
        self._folder.record(self._simulation.case)
        self.save()

    def _make_room(self, count: int) -> None:
        """The frames are numbered, in place of times."""
        self._room = count
        self._frames = self._simulation.frame_writer(self._folder / "fields.vtkhdf", range(count), self._written, "1")

    def add(self, branch_point: BranchPoint) -> None:
        assert self._frames is not None
        point, space, names, plan = branch_point.point, self._system.space, self._system.names, self.plans[0]
        if self._written == self._room:
            self._make_room(2 * self._room)
        means, slope = dict(zip(names, space.mean(point.fields).tolist(), strict=True)), space.mesh.slope
        row: dict[str, Any] = {
            "branch": plan["branch"],
            "value": float(point.value),
            **{f"mean_{name}": means[name] for name in names},
        }
        row |= {f"max_{name}": span(self._comm, values)[1] for name, values in zip(names, point.fields, strict=True)}
        row["speed"] = float(
            point.velocity @ slope / np.linalg.norm(slope) if slope.any() else np.linalg.norm(point.velocity)
        )
        found = branch_point.eigenvalues
        row |= {"stable": found and found.unstable == 0, "unstable_modes": found and found.unstable}
        row |= {
            "growth_rate": found and float(found.rates[0].real),
            "kind": branch_point.kind,
            "direction": plan["sign"],
            "frame": self._written,
        }
        self._frames.write(np.maximum(point.fields, 0))
        self._written += 1
        self.rows.append(row)
        if branch_point.kind:
            details = {"speed": row["speed"]} if slope.any() else {}
            self._points.append(
                {
                    "kind": branch_point.kind,
                    "value": row["value"],
                    **dict(branch_point.details),
                    **details,
                    "state": means,
                    "frame": row["frame"],
                }
            )

    def already_reached(self, plan: dict[str, Any]) -> bool:
        """Whether a branch that was walked ends on this Turing onset."""
        if "mode" not in plan:
            return False
        near = 0.005 * np.ptp(self._study["range"])
        ends = [point for point in self._points if point["kind"] == "turing" and "frame" in point]
        return any(
            abs(end["value"] - plan["value"]) < near and abs(end["wavenumber"] / plan["wavenumber"] - 1) < 0.03
            for end in ends
        )

    def retraces(self) -> bool:
        """Whether the last few rows repeat an earlier part of the branch. Their special points are then withdrawn.

        That happens when a branch closes, and where it meets one of higher symmetry: it then seems to
        fold, and returns along a shifted copy of itself.
        """
        rows = [row for row in self.rows if row["branch"] == self.plans[0]["branch"]]
        recent = [row for row in rows if row["direction"] == self.plans[0]["sign"] and not row["kind"]][-_REPEATS - 1 :]
        earlier = sorted((row for row in rows if row["frame"] <= recent[0]["frame"]), key=_along) if recent else []
        if len(recent) <= _REPEATS or len(earlier) < 2:
            return False
        keys = ["value", *(key for key in rows[0] if key.startswith("mean_"))]
        old, new = (np.array([[row[key] for key in keys] for row in part]) for part in (earlier, recent))
        units = np.append(
            np.ptp(self._study["range"]), np.maximum(abs(old[:, 1:]).max(axis=0), 1e-6 * abs(old[:, 1:]).max())
        )
        strides = np.linalg.norm(np.diff(new / units, axis=0), axis=1)
        if any(
            distance_to_curve(old / units, place) > 0.05 * stride
            for place, stride in zip(new[1:] / units, strides, strict=True)
        ):
            return False
        since = recent[0]["frame"] - 2
        self._points = [point for point in self._points if point.get("frame", -1) < since]
        for row in rows:
            row["kind"] = row["kind"] if row["frame"] < since else ""
        return True

    def end(self, reason: str) -> None:
        plan, self.segment = self.plans.pop(0), None
        self._ends.append({"branch": plan["branch"], "direction": plan["sign"], "reason": reason})

    @property
    def table(self) -> list[dict[str, Any]]:
        return sorted(self.rows, key=_along)

    def _summary(self, status: str) -> dict[str, Any]:
        entries = {key: self._study[key] for key in ("vary", "range")} | {"points": self._points, "ends": self._ends}
        entries |= {"vertices": self._simulation.vertices, "ranks": self._comm.size, "steps": len(self.rows)}
        summary = tables.summary(status, entries)

        def write() -> None:
            tables.write_table(self._folder / "branch.csv", self.table)
            tables.write_json(self._folder / "summary.json", summary)

        if self._frames:
            on_first_rank(self._comm, write)
        return summary

    def save(self, *, soon: bool = False) -> None:
        """With `soon`, only if the last checkpoint is more than a moment old."""
        if self._frames is None or (soon and self._comm.bcast(time.monotonic() < self._saved_at + _SAVE_SECONDS)):
            return
        segment, simulation = self.segment, self._simulation
        kept = [
            self.settled or Point(simulation.state, simulation.velocity),
            *([segment.last.point, segment.last.tangent] if segment else []),
        ]
        entries: dict[str, Any] = {
            "case": self._identity,
            "plans": self.plans,
            "rows": self.rows,
            "points": self._points,
            "ends": self._ends,
        }
        entries |= {"frames": self._written, "others": [[each.velocity, each.value] for each in kept]}
        if segment:
            found = segment.last.eigenvalues
            entries["leg"] = [
                segment.step,
                segment.peaks,
                segment.steps,
                found and [found.rates.real, found.rates.imag, found.shares, found.noise],
            ]
        write_states(
            self._folder / "checkpoint.h5", "continuation", self._system, [each.fields for each in kept], entries
        )
        self._folder.settle()
        self._summary("interrupted")
        self._saved_at = time.monotonic()

    def _restore(self, checkpoint: Checkpoint) -> None:
        stored, states = checkpoint.record, stored_states(checkpoint, self._system)
        self.plans, self.rows, self._points, self._ends = (stored[key] for key in ("plans", "rows", "points", "ends"))
        self.settled, *others = (
            Point(fields, np.array(velocity), value)
            for fields, (velocity, value) in zip(states, stored["others"], strict=True)
        )
        if others:
            step, peaks, steps, found = stored["leg"]
            eigenvalues = found and Eigenvalues(
                np.array(found[0]) + 1j * np.array(found[1]), np.array(found[2]), found[3]
            )
            self.segment = BranchSegment(BranchPoint(others[0], others[1], eigenvalues), step, np.array(peaks), steps)
        self._folder.start()
        self._written = stored["frames"]
        self._make_room(self._written + _FRAMES_AT_ONCE)

    def close(self, status: str) -> dict[str, Any]:
        """Write everything, and return the summary."""
        self.save()
        if self._frames and self.rows:
            if self._written:
                self._make_room(self._written)

            def draw() -> None:
                from fevege.plotting.diagrams import parameter_label, write_diagram

                case, vary = self._simulation.case, self._study["vary"]
                uniform, label = uniform_table(case, vary, self._study["range"]), parameter_label(case.model, vary)
                write_diagram(
                    self._folder / "diagram.png",
                    self.table,
                    self._points,
                    label,
                    Definition(case.model).plants,
                    uniform,
                )

            on_first_rank(self._comm, draw)
        return self._summary(status)

"""The equivalent single-user channel of one point, checked against a simulation."""

from dataclasses import dataclass, replace

import numpy as np

from cdmagfa.experiment import compute
from cdmagfa.experiment.simulation_job import SimulationJob
from cdmagfa.experiment.theory_jobs import GfaJob, mean_and_error
from cdmagfa.experiment.work import Done, Finished, Json, Pending, gather
from cdmagfa.model.arrays import Array


@dataclass(frozen=True)
class ChannelJob(GfaJob):
    simulation: SimulationJob

    table = kind = "channel"
    replicate = staticmethod(compute.channel_replicate)
    arrays_per_stage = 14

    def settings(self) -> Json:
        return self.simulation.settings()

    def planned_units(self) -> int:
        return super().planned_units() + self.simulation.planned_units()

    def evaluate(self, done: Done) -> Finished | Pending:
        sampled = self.sample(done)
        if isinstance(sampled, Pending):
            return sampled
        from cdmagfa.prediction.channel import NOISE_EDGES

        for replicate in (replicates := [dict(each) for each in sampled.replicates]):
            replicate["noise_variance"] = np.diag(replicate["Sigma"])
            replicate["reaction_rms"] = np.sqrt(replicate["reaction_square"])
            replicate["signal_gain"] = replicate["k_hat"]
        mean, error = {}, {}
        for key in replicates[0]:
            mean[key], error[key] = mean_and_error(replicates, key)
        deviation = np.sqrt(mean["total_noise_variance"])
        edges = mean["noise_mean"][:, None] + np.outer(deviation, NOISE_EDGES)

        # The simulation subtracts the theory's k̂, so its units are named after that sample.
        units = [self.simulation.unit(0, *block) for block in self.simulation.blocks()]
        counted = gather(
            done,
            [
                replace(
                    unit,
                    name=f"{unit.name} against {sampled.samples}",
                    function=compute.noise_histogram,
                    arguments=(*unit.arguments, mean["k_hat"], edges),
                )
                for unit in units
            ],
        )
        if isinstance(counted, Pending):
            return counted
        counts = np.sum([result["counts"] for result in counted], axis=0)
        simulated = counts / counts.sum(axis=1, keepdims=True)
        distances = np.abs(np.cumsum(simulated - mean["histogram"], axis=1)).max(axis=1)

        measures = ("signal_gain", "noise_variance", "reaction_rms", "skewness", "excess_kurtosis")
        rows = []
        for stage in range(self.stages + 1):
            values = {key: mean[key][stage] for key in measures}
            values["ks_distance"] = distances[stage]
            values |= {key: mean[key][stage] for key in ("noise_mean", "total_noise_variance")}
            values |= {f"{key}_se": error[key][stage] for key in measures}
            row = self.point.columns() | {"stage": stage}
            row |= {key: float(value) for key, value in values.items()}
            if deviation[stage] == 0:  # A noise of zero has no shape.
                row |= {key: None for key in row if key.startswith(("skew", "excess", "ks"))}
            rows.append(row | {"chips": self.simulation.finite.chips})

        arrays = {key: mean[key] for key in ("m", "C", "G", "Gamma", "Sigma", "k_hat")}
        arrays |= {"G_se": error["G"], "Gamma_se": error["Gamma"], "noise_edges": edges}
        arrays["density_theory"] = _density(mean["histogram"], edges)
        arrays["density_simulation"] = _density(simulated, edges)
        for key in ("detector", "beta", "ebn0_db", "sigma2", "chips"):
            arrays[key] = np.array(rows[0][key])
        notes = []
        if (unknown := np.isnan(mean["G"]).any(axis=1)).any():
            notes.append(
                f"{self.point}: Σ is singular, so G and Γ are undetermined (NaN in channel.npz) "
                f"from stage {unknown.argmax()} on."
            )
        return Finished(rows, notes, sampled.warnings, arrays)


def _density(probabilities: Array, edges: Array) -> Array:
    widths = np.diff(edges)
    return probabilities[:, 1:-1] / np.where(widths > 0, widths, np.inf)

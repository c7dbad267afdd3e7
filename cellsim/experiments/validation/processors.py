"""Measurements of the two processors."""

from cellsim.experiments.validation import pipelines, ppe_loops, programs, spu_loops
from cellsim.experiments.validation.measurements import Group, Measurement


def groups() -> list[Group]:
    """The SPU's rows and the PPE's."""
    spu = [
        Measurement(
            "M30", "SPU loop with an unhinted branch", 30.0, "cycles", "CM", pipelines.unhinted_loop_cycles
        ),
        Measurement(
            "M29/M32",
            "SPU single over double: 134.4 / 8.65 GFLOP/s",
            15.5376,
            "ratio",
            "CM",
            pipelines.single_to_double_ratio,
        ),
    ]
    ppe = [
        Measurement(
            "M34", "PPE scalar multiply-add, 8 chains", 4.93, "GFLOP/s", "CM", pipelines.ppe_scalar_gflops
        ),
        Measurement("M34b", "The same on both threads", 6.1, "GFLOP/s", "CM", ppe_loops.two_threads_gflops),
        Measurement(
            "M35", "PPE VMX multiply-add, 6 chains", 12.2, "GFLOP/s", "CM", pipelines.ppe_vector_gflops
        ),
        Measurement(
            "M42", "PPE memory copy, no prefetching", 1.3, "GB/s", "BOEHN", programs.copy_gb_per_s, "qs22"
        ),
    ]
    # The source gives neither the loop nor the true size of these chases, so the limits are wide.
    chases = [
        Measurement(
            "M36", "PPE pointer chase in about 14 KB", 6.4, "cycles", "CM", pipelines.ppe_pointer_chase_cycles
        ),
        Measurement(
            "M37", "PPE pointer chase in about 128 KB", 36.0, "cycles", "CM", programs.level_2_chase_cycles
        ),
    ]
    return [
        spu_loops.group(),
        spu_loops.port_group(),
        Group("SPU benchmarks", spu),
        ppe_loops.group(),
        Group("PPE benchmarks", ppe),
        Group("PPE, set-up uncertain", chases, mean_limit=0.25, worst_limit=0.25),
    ]

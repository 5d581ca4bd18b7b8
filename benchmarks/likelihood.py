from benchmarks.workloads import Workload

WORKLOADS: dict[str, Workload] = {}

"""Every workload, by the name that the command line takes."""

from benchmarks import likelihood, mixed, penalised, workloads

WORKLOADS = workloads.WORKLOADS | likelihood.WORKLOADS | penalised.WORKLOADS | mixed.WORKLOADS

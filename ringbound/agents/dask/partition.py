"""Which worker gets which variables. An agent's variables always stay together."""

import os

import numpy as np

from ringbound.agents.transport.splitting import agents_of
from ringbound.engine.arrays import Ints, offsets
from ringbound.engine.files import diverted_output
from ringbound.engine.problem import Problem
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.part import Part
from ringbound.errors import UsageError, import_extra, look_up

_WEIGHT_OF_A_VARIABLE = 1  # beside one for each of its factors


def in_order(graph: Graph, agent: Ints, workers: int) -> Ints:
    """Each variable's worker, when the agents are dealt out in runs of equal length."""
    return _without_gaps(agent * workers // (agent.max(initial=0) + 1))


def with_metis(graph: Graph, agent: Ints, workers: int) -> Ints:
    """Each variable's worker, for equal work and few factors across borders."""
    count = int(agent.max(initial=0)) + 1
    if workers == 1 or workers >= count:
        return in_order(graph, agent, workers)
    metis = import_extra("pymetis", "dask")
    # A factor joins its first variable to each of the others.
    ones, others = agent[graph.edge_variable[graph.scope_start[graph.edge_factor]]], agent[graph.edge_variable]
    ones, others = ones[ones != others], others[ones != others]
    pairs, strengths = np.unique(np.concatenate([ones * count + others, others * count + ones]), return_counts=True)
    adjacency = metis.CSRAdjacency(offsets(np.bincount(pairs // count, minlength=count)), pairs % count)
    work = np.bincount(agent, np.diff(graph.incident_start) + _WEIGHT_OF_A_VARIABLE).astype(np.int64)
    with open(os.devnull, "wb") as nowhere, diverted_output(nowhere.fileno()):  # METIS complains of empty parts
        chosen = metis.part_graph(workers, adjacency, vweights=work, eweights=strengths if len(pairs) else None)
    return _without_gaps(np.asarray(chosen.vertex_part, np.int64)[agent])


def _without_gaps(worker: Ints) -> Ints:
    return np.asarray(np.cumsum(np.bincount(worker) > 0)[worker] - 1)


PARTITIONS = {"metis": with_metis, "agents": in_order}


def hosts_of(problem: Problem, whole: Part, workers: int, partition: str) -> Ints:
    """Each variable's worker. They are numbered from 0 without gaps, and some may be left over."""
    if workers < 1:
        raise UsageError(f"the number of workers must be at least 1, not {workers}")
    return look_up("partition", partition, PARTITIONS)(whole.graph, agents_of(problem)[1], workers)

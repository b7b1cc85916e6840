"""The methods that `auto` races. Adding one here is all that it takes.

A method that waits long costs an easy problem nothing, not even the compiling of its kernels.
"""

from ringbound.algorithms.auto.bounds.ascent import dual_ascent
from ringbound.algorithms.auto.bounds.cliques import clique_cuts
from ringbound.algorithms.auto.bounds.eliminating import elimination
from ringbound.algorithms.auto.bounds.fglp import fglp_sweeps
from ringbound.algorithms.auto.bounds.long_cycles import long_cycles
from ringbound.algorithms.auto.bounds.packing import packing
from ringbound.algorithms.auto.bounds.permutations import permutation_ascent
from ringbound.algorithms.auto.bounds.pricing import column_generation
from ringbound.algorithms.auto.bounds.semidefinite import semidefinite
from ringbound.algorithms.auto.improve.annealing import annealing
from ringbound.algorithms.auto.improve.compound import compound_moves
from ringbound.algorithms.auto.improve.neighbourhoods import searched_neighbourhoods
from ringbound.algorithms.auto.improve.reinforcing import reinforced_max_sum
from ringbound.algorithms.auto.improve.weighting import weighted_annealing
from ringbound.algorithms.auto.relaxing import expansion, tables_alone
from ringbound.algorithms.auto.search.and_or.dolls import russian_dolls
from ringbound.algorithms.auto.search.and_or.guided import guided_search
from ringbound.algorithms.auto.search.edac.search import best_first_search
from ringbound.algorithms.auto.search.linear.search import linear_search
from ringbound.algorithms.auto.work import MILLISECOND, Method, Takes

_LATE = 150 * MILLISECOND  # by when most easy problems are solved

METHODS = (
    Method(elimination, for_bound=True, priority=0.5, wait=0),
    Method(dual_ascent, for_bound=True, priority=0.3),
    Method(fglp_sweeps, for_bound=True, priority=0.1, wait=_LATE),
    Method(linear_search, for_bound=True, priority=0.1, wait=_LATE),
    Method(linear_search, for_bound=True, priority=1, wait=0, takes=Takes.DIAGRAMS),
    Method(tables_alone, for_bound=True, priority=1, takes=Takes.DIAGRAMS),
    Method(column_generation, for_bound=True, priority=1, takes=Takes.DIAGRAMS),
    Method(expansion, for_bound=True, priority=0.2, takes=Takes.DIAGRAMS),
    Method(packing, for_bound=True, priority=0.5, wait=_LATE),
    Method(semidefinite, for_bound=True, priority=0.5, wait=_LATE),
    Method(long_cycles, for_bound=True, priority=0.5, wait=_LATE),
    Method(clique_cuts, for_bound=True, priority=0.3, wait=_LATE),
    Method(permutation_ascent, for_bound=True, priority=0.5, wait=_LATE),
    Method(guided_search, for_bound=True, priority=0.5),
    Method(russian_dolls, for_bound=True, priority=0.5, wait=_LATE),
    Method(annealing, for_bound=False, priority=0.2),
    Method(weighted_annealing, for_bound=False, priority=0.3, wait=_LATE),
    Method(weighted_annealing, for_bound=False, priority=1, takes=Takes.DIAGRAMS),
    Method(best_first_search, for_bound=False, priority=0.1),
    Method(compound_moves, for_bound=False, priority=0.3, wait=_LATE),
    Method(searched_neighbourhoods, for_bound=False, priority=0.15, wait=_LATE),
    Method(reinforced_max_sum, for_bound=False, priority=0.1, wait=_LATE),
    Method(reinforced_max_sum, for_bound=False, priority=1, takes=Takes.DIAGRAMS),
)

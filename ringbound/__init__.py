"""Distributed constraint optimization with proved error bounds."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ringbound.agents.dask.runtime import Dask as Dask
    from ringbound.agents.network.runtime import Processes as Processes
    from ringbound.agents.simulator.runtime import Simulator as Simulator
    from ringbound.agents.team.member import Member as Member
    from ringbound.agents.team.pieces import check_pieces as check_pieces
    from ringbound.algorithms.inference import infer as infer
    from ringbound.engine.algebra.elimination import eliminate as eliminate
    from ringbound.engine.algebra.factor import Factor as Factor
    from ringbound.engine.algebra.operators import combine as combine
    from ringbound.engine.algebra.operators import exp as exp
    from ringbound.engine.algebra.operators import filter as filter
    from ringbound.engine.algebra.operators import log as log
    from ringbound.engine.algebra.operators import marginalize as marginalize
    from ringbound.engine.algebra.operators import maximum as maximum
    from ringbound.engine.algebra.operators import minimum as minimum
    from ringbound.engine.algebra.operators import normalize as normalize
    from ringbound.engine.algebra.operators import pairwise as pairwise
    from ringbound.engine.algebra.operators import reparameterize as reparameterize
    from ringbound.engine.algebra.operators import where as where
    from ringbound.engine.handlers import Agent as Agent
    from ringbound.engine.problem import Problem as Problem
    from ringbound.engine.problem.result import Interrupted as Interrupted
    from ringbound.engine.problem.result import Result as Result
    from ringbound.engine.rules.definition import damped as damped
    from ringbound.engine.rules.definition import rule as rule
    from ringbound.errors import InputError as InputError
    from ringbound.errors import RingboundError as RingboundError
    from ringbound.errors import UsageError as UsageError
    from ringbound.formats import load as load
    from ringbound.formats import save as save
    from ringbound.modelling import Model as Model
    from ringbound.report.drawing import draw as draw
    from ringbound.semiring import Semiring as Semiring
    from ringbound.solving.questions import explain as explain
    from ringbound.solving.runs import improving as improving
    from ringbound.solving.runs import solve as solve
    from ringbound.studies.claims import refute as refute
    from ringbound.studies.comparison import compare as compare
    from ringbound.studies.proving import prove as prove
    from ringbound.studies.stepping import steps as steps
    from ringbound.verify.certificates import check_certificate as check_certificate
    from ringbound.verify.certificates import write_certificate as write_certificate
    from ringbound.verify.guarantees import guarantee as guarantee
    from ringbound.verify.local_optima import improving_move as improving_move

# Names load on first use, so that the command line starts without NumPy.
_EXPORTS = {
    "agents.dask.runtime": ["Dask"],
    "agents.network.runtime": ["Processes"],
    "agents.simulator.runtime": ["Simulator"],
    "agents.team.pieces": ["check_pieces"],
    "algorithms.inference": ["infer"],
    "engine.algebra.elimination": ["eliminate"],
    "engine.algebra.factor": ["Factor"],
    "engine.handlers": ["Agent"],
    "engine.algebra.operators": [
        "combine",
        "filter",
        "marginalize",
        "normalize",
        "pairwise",
        "reparameterize",
        "exp",
        "log",
        "maximum",
        "minimum",
        "where",
    ],
    "engine.problem": ["Problem"],
    "engine.problem.result": ["Interrupted", "Result"],
    "engine.rules.definition": ["damped", "rule"],
    "errors": ["InputError", "RingboundError", "UsageError"],
    "formats": ["load", "save"],
    "modelling": ["Model"],
    "solving.questions": ["explain"],
    "report.drawing": ["draw"],
    "semiring": ["Semiring"],
    "solving.runs": ["improving", "solve"],
    "studies.claims": ["refute"],
    "studies.stepping": ["steps"],
    "studies.comparison": ["compare"],
    "studies.proving": ["prove"],
    "agents.team.member": ["Member"],
    "verify.certificates": ["check_certificate", "write_certificate"],
    "verify.guarantees": ["guarantee"],
    "verify.local_optima": ["improving_move"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'ringbound' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"ringbound.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)

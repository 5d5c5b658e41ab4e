"""What we use of other libraries that they do not promise. A failure here says what has moved."""

import ctypes

import casadi as ca
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, IndexedBlock
from pyomo.core.expr import NegationExpression, SumExpression

from acc_epq.runners.nlp.compiler.cancellation import without_cancellation
from acc_epq.runners.solvers import native
from support import need


def model():
    m = pyo.ConcreteModel()
    m.a = pyo.Param(initialize=2, mutable=True)
    m.x = pyo.Var(within=pyo.NonNegativeReals, bounds=(None, m.a), initialize=1)
    m.y = pyo.Var(initialize=1)
    return m


def test_pyomo_keeps_a_variables_bounds_as_they_were_stated():
    m = model()
    assert m.x._lb is None and m.x._ub is m.a, "see formulation/extensions/contribution.py"


def test_pyomo_makes_the_members_of_a_block_from_a_class_that_can_be_chosen():
    class Marked(BlockData):
        pass

    m, blocks = model(), pyo.Block([1, 2])
    assert type(blocks) is IndexedBlock
    vars(blocks)["_ComponentDataClass"] = Marked
    m.blocks = blocks
    assert type(m.blocks[1]) is Marked, "see formulation/extensions/watching.py"


def test_pyomo_keeps_the_shapes_by_which_expm1_and_log1p_are_recognised():
    m = model()
    z = m.x * m.y
    shapes = {
        "log(1 + z)": pyo.log(1 + z),
        "exp(z) - 1": pyo.exp(z) - 1,
        "1 - exp(z)": 1 - pyo.exp(z),
        "z + log(exp(-z) + y)": z + pyo.log(pyo.exp(NegationExpression((z,))) + m.y),
    }
    missed = [text for text, expr in shapes.items() if not without_cancellation(expr)]
    assert not missed, "see runners/nlp/compiler/cancellation.py"


def test_pyomo_keeps_what_is_added_to_an_expression_as_the_terms_of_one_sum():
    m = model()
    m.base, m.tax, m.fee = (pyo.Expression(expr=m.x * m.y) for _ in range(3))
    m.total = pyo.Expression(expr=m.base)
    m.total += m.tax
    m.total += m.fee
    assert isinstance(m.total.expr, SumExpression), "see formulation/extensions/contribution.py"
    assert [term.name for term in m.total.expr.args] == ["base", "tax", "fee"]


def test_pyomo_keeps_the_lesser_side_of_an_inequality_first():
    m = model()
    assert (m.x >= m.y).arg(0) is m.y, "see formulation/laws/statement.py"


def test_pyomos_maingo_interface_holds_the_engine_and_its_model():
    need("maingo")
    import maingopy
    from pyomo.contrib.appsi.solvers import MAiNGO

    m, solver = model(), MAiNGO()
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2)
    m.del_component(m.y)
    solver.solve(m)
    assert isinstance(solver._mymaingo, maingopy.MAiNGO), "see runners/solvers/bounding.py"
    assert isinstance(solver._solver_model, maingopy.MAiNGOmodel), "see runners/solvers/bounding.py"


def test_casadis_uno_library_tells_the_type_of_an_option():
    need("uno")
    assert ca.has_nlpsol("uno")
    options = {"max_iterations": 5, "logger": 5, "no_such_option": 1}
    assert native.uno_ignores(options) == ["logger", "no_such_option"], (
        "see runners/solvers/native.py"
    )


def test_casadis_bonmin_library_has_the_flag_that_ctrl_c_sets():
    need("bonmin")
    assert ca.has_nlpsol("bonmin")
    assert isinstance(native.bonmin_abort_flag(), ctypes.c_bool), "see runners/solvers/native.py"

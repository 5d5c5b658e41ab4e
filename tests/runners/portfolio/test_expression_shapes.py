"""The shapes of Pyomo's expression trees that a portfolio relies on, and Pyomo does not promise.

A failure here says what has changed, and which module of runners/portfolio/modelling/ reads it.
"""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import (
    DivisionExpression,
    EqualityExpression,
    NegationExpression,
    PowExpression,
    ProductExpression,
    RelationalExpression,
    SumExpression,
)


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=2)
    model.y = pyo.Var(initialize=3)
    model.rate = pyo.Param(initialize=4, mutable=True)
    model.named = pyo.Expression(expr=model.x * model.y)
    return model


def test_sums_and_differences_are_sums_even_if_linear(m):
    for expr in (m.x + m.y, m.x - m.y, 2 * m.x + 1, m.named + m.x, m.x - m.named):
        assert isinstance(expr, SumExpression), "see terms.py"


def test_a_minus_sign_is_a_negation_or_a_factor(m):
    assert isinstance(-m.named, NegationExpression), "see terms.py"
    assert isinstance(-m.x, NegationExpression | ProductExpression), "see terms.py"


def test_a_constant_factor_makes_a_product_of_two(m):
    for expr in (2 * m.x, m.x * m.rate, 2 * m.named, m.named * m.rate, 2 * (m.x + m.y)):
        assert isinstance(expr, ProductExpression) and expr.nargs() == 2, "see terms.py"


def test_a_constant_divisor_makes_a_product_or_a_division(m):
    for expr in (m.x / 2, m.x / m.rate, m.named / 2, (m.x + m.y) / m.rate):
        assert isinstance(expr, ProductExpression | DivisionExpression), "see terms.py"


def test_variables_and_named_expressions_stand_in_a_tree_as_themselves(m):
    first, second = (m.x + m.named).args
    assert {id(first), id(second)} == {id(m.x), id(m.named)}, "see terms.py"
    assert (m.x == m.y).arg(0) is m.x, "see equal_cycles in decomposition.py"
    (body,) = m.named.args
    assert body is m.named.expr, "see terms.py"


def test_a_named_expression_keeps_the_very_body_that_it_is_given(m):
    m.placeholder = pyo.Expression(expr=m.x)
    assert m.placeholder.expr is m.x, "see decomposition.py"


def test_a_named_expression_gets_a_new_root_when_it_is_changed(m):
    m.total = pyo.Expression(expr=m.named + m.x * m.x)
    before = m.total.expr
    m.total -= 5
    assert m.total.expr is not before, "see joint_model.py"


def test_operations_of_one_class_differ_in_name_or_strictness(m):
    assert pyo.exp(m.x).getname() != pyo.log(m.x).getname(), "see templates.py"
    assert ((m.x < m.y).strict, (m.x <= m.y).strict) == (True, False), "see templates.py"
    assert not (m.x <= m.y).is_numeric_type(), "see templates.py"


def test_exponents_thresholds_and_ones_are_arguments_of_their_operations(m):
    power = m.x**0.5
    assert isinstance(power, PowExpression) and power.arg(1) == 0.5, "see templates.py"
    test = m.x <= 7
    assert isinstance(test, RelationalExpression) and test.arg(1) == 7, "see templates.py"
    less_one = pyo.exp(m.x) - 1
    assert isinstance(less_one, SumExpression) and less_one.arg(1) == -1, "see templates.py"


def test_an_operation_can_be_repeated_on_arguments_of_any_kind(m):
    sums = (m.x + m.y, SumExpression([]))
    products = (2 * m.x, ProductExpression((1, 1)))
    for prototypes, expected in ((sums, 10), (products, 24)):
        for prototype in prototypes:
            for args in ((m.rate, m.named), (4.0, 6.0)):
                repeated = prototype.create_node_with_local_data(args)
                assert pyo.value(repeated) == expected, "see templates.py"


def test_an_equality_that_is_built_directly_keeps_its_sides(m):
    left = m.named + m.x
    right = m.x + m.y  # its class is a subclass of the left's, so that `==` would swap them
    m.rule = pyo.Constraint(expr=EqualityExpression((left, right)))
    assert m.rule.expr.arg(0) is left, "see product_extension.py"

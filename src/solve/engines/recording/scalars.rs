//! Elementwise functions as formulas on a computation graph of scalars.
//!
//! The graph has only a few primitive operations, so burn's other functions are written here in terms of those.
//!
//! A `Value` is a node of the graph, and each function adds nodes and returns the one that holds its result. A
//! condition is a number: 1 for true and 0 for false.

use georidge_kernels::tape::{Binary, Graph, Unary, Value};

/// The largest integer exponent that is expanded into repeated multiplication.
const LARGEST_EXPANDED_EXPONENT: f64 = 8.0;

/// A function of two numbers, which adds its nodes to the graph.
pub(crate) type Formula = fn(&mut Graph, Value, Value) -> Value;

pub(crate) fn less(graph: &mut Graph, a: Value, b: Value) -> Value {
    graph.binary(Binary::Less, a, b)
}

pub(crate) fn at_most(graph: &mut Graph, a: Value, b: Value) -> Value {
    graph.binary(Binary::AtMost, a, b)
}

pub(crate) fn not(graph: &mut Graph, condition: Value) -> Value {
    let one = graph.constant(1.0);
    graph.subtract(one, condition)
}

pub(crate) fn equal(graph: &mut Graph, a: Value, b: Value) -> Value {
    // a = b if both a ≤ b and b ≤ a hold, and the product of two conditions is their "and".
    let (a_at_most_b, b_at_most_a) = (at_most(graph, a, b), at_most(graph, b, a));
    graph.multiply(a_at_most_b, b_at_most_a)
}

pub(crate) fn unequal(graph: &mut Graph, a: Value, b: Value) -> Value {
    let same = equal(graph, a, b);
    not(graph, same)
}

pub(crate) fn greatest(graph: &mut Graph, a: Value, b: Value) -> Value {
    let is_less = less(graph, a, b);
    // `select` gives its second argument if the condition holds, and else its third.
    graph.select(is_less, b, a)
}

pub(crate) fn least(graph: &mut Graph, a: Value, b: Value) -> Value {
    let is_greater = less(graph, b, a);
    graph.select(is_greater, b, a)
}

/// `a − ⌊a / b⌋ b`, which has the sign of `b`.
pub(crate) fn remainder(graph: &mut Graph, a: Value, b: Value) -> Value {
    let ratio = graph.divide(a, b);
    let quotient = graph.unary(Unary::Floor, ratio);
    let multiple = graph.multiply(quotient, b);
    graph.subtract(a, multiple)
}

pub(crate) fn power(graph: &mut Graph, base: Value, exponent: Value) -> Value {
    // `number` gives the exponent's value if it is a constant.
    match graph.number(exponent) {
        Some(0.5) => graph.unary(Unary::Sqrt, base),
        Some(integer) if integer.fract() == 0.0 && integer.abs() <= LARGEST_EXPANDED_EXPONENT => {
            let one = graph.constant(1.0);
            let product = (0..integer.abs() as usize).fold(one, |product, _| graph.multiply(product, base));
            if integer < 0.0 { graph.divide(one, product) } else { product }
        }
        _ => graph.binary(Binary::Power, base, exponent),
    }
}

/// `⌈x⌉ = −⌊−x⌋`
pub(crate) fn ceiling(graph: &mut Graph, x: Value) -> Value {
    let mirrored = graph.negative(x);
    let floor = graph.unary(Unary::Floor, mirrored);
    graph.negative(floor)
}

/// The trigonometric function `tan x`.
pub(crate) fn tangent(graph: &mut Graph, x: Value) -> Value {
    let (sine, cosine) = (graph.unary(Unary::Sin, x), graph.unary(Unary::Cos, x));
    graph.divide(sine, cosine)
}

pub(crate) fn arctangent(graph: &mut Graph, x: Value) -> Value {
    let one = graph.constant(1.0);
    graph.binary(Binary::Atan2, x, one)
}

/// `√(1 − x²)`, computed as `√((1 − x)(1 + x))`, which keeps its digits near ±1.
fn root_of_one_minus_square(graph: &mut Graph, x: Value) -> Value {
    let one = graph.constant(1.0);
    let (below, above) = (graph.subtract(one, x), graph.add(one, x));
    let square = graph.multiply(below, above);
    graph.unary(Unary::Sqrt, square)
}

pub(crate) fn arcsine(graph: &mut Graph, x: Value) -> Value {
    let cosine = root_of_one_minus_square(graph, x);
    graph.binary(Binary::Atan2, x, cosine)
}

pub(crate) fn arccosine(graph: &mut Graph, x: Value) -> Value {
    let sine = root_of_one_minus_square(graph, x);
    graph.binary(Binary::Atan2, sine, x)
}

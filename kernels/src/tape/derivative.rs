//! Reverse-mode automatic differentiation of an expression graph. The derivatives become further nodes of that graph.
//!
//! The *adjoint* of a value is the derivative of the final result with respect to that value. By the chain rule, each
//! node adds `adjoint × ∂node/∂argument` to the adjoint of each of its arguments.

use super::graph::{Binary, Graph, Node, Stage, Unary, Value};
use std::collections::BTreeMap;

impl Graph {
    /// Propagates `adjoints`, a map from values to their adjoints, backwards through the graph.
    ///
    /// A node's *stage* is the loop of the curve fit in which it is computed, and values of earlier stages are computed
    /// first. The sweep passes only through nodes of `stage` or a later stage. It returns the adjoints at which it
    /// stops: those of inputs, and those of values of earlier stages.
    pub(super) fn sweep_back(&mut self, mut adjoints: BTreeMap<Value, Value>, stage: Stage) -> BTreeMap<Value, Value> {
        let mut boundary = BTreeMap::new();

        // Values are in topological order, so the last one has already received all contributions to its adjoint.
        while let Some((value, adjoint)) = adjoints.pop_last() {
            let info = self.info(value);
            // A value that depends on no unknown needs no adjoint.
            if !info.is_active {
                continue;
            }
            if info.stage < stage || matches!(info.node, Node::Input(_)) {
                boundary.insert(value, adjoint);
                continue;
            }
            for (argument, contribution) in self.contributions(value, adjoint) {
                let sum = match adjoints.get(&argument) {
                    Some(&earlier) => self.add(earlier, contribution),
                    None => contribution,
                };
                adjoints.insert(argument, sum);
            }
        }
        boundary
    }

    /// Each argument of `value`, paired with `adjoint × ∂value/∂argument`.
    fn contributions(&mut self, value: Value, adjoint: Value) -> Vec<(Value, Value)> {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let partials = match self.info(value).node {
            Node::Select(condition, a, b) => {
                return vec![(a, self.select(condition, adjoint, zero)), (b, self.select(condition, zero, adjoint))];
            }
            Node::Unary(function, x) => vec![(x, self.derivative(function, x, value))],
            Node::Binary(Binary::Add, a, b) => vec![(a, one), (b, one)],
            Node::Binary(Binary::Subtract, a, b) => vec![(a, one), (b, self.negative(one))],
            Node::Binary(Binary::Multiply, a, b) if a == b => vec![(a, self.add(a, a))],
            Node::Binary(Binary::Multiply, a, b) => vec![(a, b), (b, a)],
            Node::Binary(Binary::Atan2, y, x) => {
                let x_squared = self.multiply(x, x);
                let y_squared = self.multiply(y, y);
                let minus_y = self.negative(y);
                let square = self.add(x_squared, y_squared);
                vec![(y, self.divide(x, square)), (x, self.divide(minus_y, square))]
            }
            Node::Binary(Binary::Power, base, exponent) => {
                // ∂(bᵉ)/∂b = e bᵉ⁻¹, and ∂(bᵉ)/∂e = bᵉ ln b.
                let lower_exponent = self.subtract(exponent, one);
                let log = self.unary(Unary::Ln, base);
                let lower_power = self.binary(Binary::Power, base, lower_exponent);
                vec![(base, self.multiply(exponent, lower_power)), (exponent, self.multiply(value, log))]
            }
            Node::Input(_) | Node::Constant(_) | Node::Binary(Binary::Less | Binary::AtMost, ..) => Vec::new(),
        };
        partials.into_iter().map(|(argument, partial)| (argument, self.multiply(adjoint, partial))).collect()
    }

    /// The derivative `dy/dx` of `y = function(x)`.
    fn derivative(&mut self, function: Unary, x: Value, y: Value) -> Value {
        let one = self.constant(1.0);
        let half = self.constant(0.5);
        let x_squared = self.multiply(x, x);
        let y_squared = self.multiply(y, y);
        match function {
            Unary::Negative => self.negative(one),
            Unary::Reciprocal => self.negative(y_squared),
            Unary::Abs => self.sign(x),
            Unary::Sqrt => self.divide(half, y),
            Unary::Exp => y,
            Unary::Sin => self.unary(Unary::Cos, x),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, x);
                self.negative(sine)
            }
            Unary::Sinh => self.unary(Unary::Cosh, x),
            Unary::Cosh => self.unary(Unary::Sinh, x),
            Unary::Tanh => self.subtract(one, y_squared),
            Unary::Floor | Unary::Round => self.constant(0.0),
            Unary::Ln => self.unary(Unary::Reciprocal, x),
            Unary::Ln1p => {
                let denominator = self.add(x, one);
                self.unary(Unary::Reciprocal, denominator)
            }
            Unary::Atanh => {
                let denominator = self.subtract(one, x_squared);
                self.unary(Unary::Reciprocal, denominator)
            }
            Unary::Asinh | Unary::Acosh => {
                let radicand =
                    if function == Unary::Asinh { self.add(x_squared, one) } else { self.subtract(x_squared, one) };
                let denominator = self.unary(Unary::Sqrt, radicand);
                self.unary(Unary::Reciprocal, denominator)
            }
        }
    }
}

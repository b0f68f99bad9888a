//! Reverse-mode automatic differentiation of an expression graph. The derivatives become further nodes of that graph.
//!
//! The *adjoint* of a value is the derivative of the final result with respect to that value. By the chain rule, each
//! node adds `adjoint × ∂node/∂argument` to the adjoint of each of its arguments.
//!
//! A `Value` is a handle to a node. Methods such as `add` and `multiply` build a node and return its handle, so an
//! adjoint is itself an expression and not a number.

use super::graph::{Binary, Graph, Node, Stage, Unary, Value};
use std::collections::BTreeMap;

impl Graph {
    /// Propagates `adjoints`, a map from values to their adjoints, backwards through the graph.
    ///
    /// The graph describes a curve fit, which runs in nested loops. A node's *stage* says in which loop it is computed,
    /// and values of earlier stages are computed first. The sweep passes only through nodes of `stage` or a later
    /// stage. It returns the adjoints at which it stops: those of inputs, and those of values of earlier stages.
    pub(super) fn sweep_back(&mut self, mut adjoints: BTreeMap<Value, Value>, stage: Stage) -> BTreeMap<Value, Value> {
        let mut boundary = BTreeMap::new();

        // A node's handle is greater than those of its arguments. So the greatest value in the map has already received
        // all contributions to its adjoint.
        while let Some((value, adjoint)) = adjoints.pop_last() {
            let info = self.info(value);
            // A value is active if it can vary with the unknowns, the inputs for which derivatives are wanted. Other
            // values need no adjoint.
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
            // The adjoint passes whole to the branch that was chosen, so it needs no partial derivative.
            Node::Select(condition, a, b) => {
                return vec![(a, self.select(condition, adjoint, zero)), (b, self.select(condition, zero, adjoint))];
            }
            Node::Unary(function, x) => vec![(x, self.derivative(function, x, value))],
            Node::Binary(Binary::Add, a, b) => vec![(a, one), (b, one)],
            Node::Binary(Binary::Subtract, a, b) => vec![(a, one), (b, self.negative(one))],
            // A square has the single partial 2a, which saves adding two equal contributions.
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
            // Inputs and constants have no arguments, and a comparison is piecewise constant.
            Node::Input(_) | Node::Constant(_) | Node::Binary(Binary::Less | Binary::AtMost, ..) => Vec::new(),
        };
        partials.into_iter().map(|(argument, partial)| (argument, self.multiply(adjoint, partial))).collect()
    }

    /// The derivative `dy/dx` of `y = function(x)`.
    fn derivative(&mut self, function: Unary, x: Value, y: Value) -> Value {
        let one = self.constant(1.0);
        // Not every function needs these nodes. Unused ones are dropped when the programs are generated.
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

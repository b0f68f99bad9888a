//! A directed acyclic graph of scalar expressions, simplified as it is built.
//!
//! Equal expressions share one node (hash consing, which eliminates common subexpressions). Constants are folded, and
//! identities such as `x + 0 = x` and `x × 0 = 0` are applied. Each node also records its [`Stage`].
//!
//! The expressions serve to fit a curve to observations, by nested loops over curves, solver steps and observations. A
//! node's stage says in which of those loops it must be recomputed. The *unknowns* are the inputs that the solver
//! varies.

use std::collections::HashMap;

/// A handle to a node of a graph, which is the node's position. Every node stands for a number. There is no boolean
/// type: a comparison evaluates to 1 if it holds, and to 0 if not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Value(pub(super) u32);

/// A function of one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Unary {
    Negative,
    Reciprocal,
    Abs,
    Sqrt,
    Exp,
    Ln,
    Sin,
    Cos,
    Sinh,
    Cosh,
    Tanh,
    Asinh,
    Acosh,
    Atanh,
    Ln1p,
    Floor,
    /// Ties go to the even number.
    Round,
}

/// A function of two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Atan2,
    Power,
    Less,
    AtMost,
}

impl Unary {
    /// Evaluates the function.
    pub(crate) fn of(self, x: f64) -> f64 {
        match self {
            Self::Negative => -x,
            Self::Reciprocal => x.recip(),
            Self::Abs => x.abs(),
            Self::Sqrt => x.sqrt(),
            Self::Exp => x.exp(),
            Self::Ln => x.ln(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Asinh => x.asinh(),
            Self::Acosh => x.acosh(),
            Self::Atanh => x.atanh(),
            Self::Ln1p => x.ln_1p(),
            Self::Floor => x.floor(),
            Self::Round => x.round_ties_even(),
        }
    }
}

impl Binary {
    /// Evaluates the function.
    fn of(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Atan2 => a.atan2(b),
            Self::Power => a.powf(b),
            Self::Less => f64::from(a < b),
            Self::AtMost => f64::from(a <= b),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Node {
    /// Holds the input's position in the graph, so that no two inputs compare equal.
    Input(u32),
    /// Holds the bits of an f64, which can be hashed.
    Constant(u64),
    Unary(Unary, Value),
    Binary(Binary, Value, Value),
    /// `Select(condition, if_true, if_false)`
    Select(Value, Value, Value),
}

impl Node {
    pub fn arguments(self) -> Vec<Value> {
        match self {
            Self::Input(_) | Self::Constant(_) => Vec::new(),
            Self::Unary(_, x) => vec![x],
            Self::Binary(_, a, b) => vec![a, b],
            Self::Select(condition, a, b) => vec![condition, a, b],
        }
    }
}

/// When a value becomes known during a curve fit. An expression has the latest stage of its arguments.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    /// Once for each curve that is fitted. A curve is called a *row* of its batch.
    Row,
    /// When an observation is mapped from its coordinates to the manifold.
    Embedding,
    /// Whenever the unknowns change.
    Curve,
    /// For each observation (a *slot* of the row), in every evaluation of the curve's squared distances.
    Slot,
    /// After the sum over the observations.
    Closing,
}

#[derive(Clone, Copy)]
pub(super) struct NodeInfo {
    pub node: Node,
    pub stage: Stage,
    /// Whether its derivative with respect to some unknown can be nonzero.
    pub is_active: bool,
}

/// Expressions in topological order: each comes after its arguments.
#[derive(Default)]
pub struct Graph {
    nodes: Vec<NodeInfo>,
    /// The handle of every node but the inputs, by which an equal node is found.
    interned: HashMap<Node, Value>,
}

/// A graph with designated inputs and outputs.
pub struct Function {
    graph: Graph,
    inputs: Vec<Value>,
    outputs: Vec<Value>,
}

impl Graph {
    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn info(&self, value: Value) -> NodeInfo {
        self.nodes[value.0 as usize]
    }

    fn push(&mut self, info: NodeInfo) -> Value {
        self.nodes.push(info);
        Value(self.nodes.len() as u32 - 1)
    }

    /// Returns the value of an equal node if there is one, and adds the node otherwise.
    fn intern(&mut self, node: Node) -> Value {
        if let Some(&existing) = self.interned.get(&node) {
            return existing;
        }
        let arguments: Vec<NodeInfo> = node.arguments().into_iter().map(|value| self.info(value)).collect();
        let is_piecewise_constant = matches!(
            node,
            Node::Unary(Unary::Floor | Unary::Round, _) | Node::Binary(Binary::Less | Binary::AtMost, ..)
        );
        // A constant has no arguments, and gets the earliest stage.
        let stage = arguments.iter().map(|argument| argument.stage).max().unwrap_or(Stage::Row);
        let is_active = !is_piecewise_constant && arguments.iter().any(|argument| argument.is_active);
        let value = self.push(NodeInfo { node, stage, is_active });
        self.interned.insert(node, value);
        value
    }

    /// A new input, for use as an argument of a [`Function`].
    pub fn input(&mut self) -> Value {
        // The stage is arbitrary, because `call` replaces a function's inputs by arguments with stages of their own.
        self.staged_input(Stage::Row)
    }

    pub(super) fn staged_input(&mut self, stage: Stage) -> Value {
        self.push(NodeInfo { node: Node::Input(self.size() as u32), stage, is_active: false })
    }

    pub(super) fn staged_inputs(&mut self, stage: Stage, count: usize) -> Vec<Value> {
        (0..count).map(|_| self.staged_input(stage)).collect()
    }

    /// New inputs with respect to which derivatives are taken.
    pub(super) fn unknowns(&mut self, count: usize) -> Vec<Value> {
        let unknowns = self.staged_inputs(Stage::Curve, count);
        for unknown in &unknowns {
            self.nodes[unknown.0 as usize].is_active = true;
        }
        unknowns
    }

    /// A fixed number.
    pub fn constant(&mut self, number: f64) -> Value {
        self.intern(Node::Constant(number.to_bits()))
    }

    /// The number that `value` stands for if it is a constant, and `None` otherwise.
    pub fn number(&self, value: Value) -> Option<f64> {
        if let Node::Constant(bits) = self.info(value).node { Some(f64::from_bits(bits)) } else { None }
    }

    /// `x`, if the value has the form `−x`.
    fn negated(&self, value: Value) -> Option<Value> {
        if let Node::Unary(Unary::Negative, inner) = self.info(value).node { Some(inner) } else { None }
    }

    /// `function(x)`
    pub fn unary(&mut self, function: Unary, x: Value) -> Value {
        match (self.number(x), self.negated(x)) {
            (Some(number), _) => self.constant(function.of(number)),
            // −(−x) = x.
            (_, Some(inner)) if function == Unary::Negative => inner,
            _ => self.intern(Node::Unary(function, x)),
        }
    }

    /// `function(a, b)`, simplified.
    pub fn binary(&mut self, function: Binary, a: Value, b: Value) -> Value {
        use Binary::{Add, Multiply, Subtract};

        // Fold constants, and drop neutral operands.
        match (function, self.number(a), self.number(b)) {
            (_, Some(a), Some(b)) => return self.constant(function.of(a, b)),
            // Put the constant second, where the rules below look for it.
            (Add | Multiply, Some(_), None) => return self.binary(function, b, a),
            (Add | Subtract, _, Some(0.0)) | (Multiply, _, Some(1.0)) => return a,
            // `b` is the constant 0.
            (Multiply, _, Some(0.0)) => return b,
            (Multiply, _, Some(-1.0)) => return self.negative(a),
            (Subtract, Some(0.0), _) => return self.negative(b),
            _ => {}
        }

        // Move negations out of products and into sums, where they cost no instruction. `minus_a` is the value −a,
        // which exists as a node if `a` is a negation, and likewise `minus_b`.
        match (function, self.negated(a), self.negated(b)) {
            (Add, _, Some(minus_b)) => self.subtract(a, minus_b),
            (Add, Some(minus_a), None) => self.subtract(b, minus_a),
            (Subtract, _, Some(minus_b)) => self.add(a, minus_b),
            (Multiply, Some(minus_a), Some(minus_b)) => self.multiply(minus_a, minus_b),
            (Multiply, Some(minus_a), None) => {
                let product = self.multiply(minus_a, b);
                self.negative(product)
            }
            (Multiply, None, Some(minus_b)) => {
                let product = self.multiply(a, minus_b);
                self.negative(product)
            }
            // Sorting the operands gives `a + b` and `b + a` the same node.
            (Add | Multiply, ..) => self.intern(Node::Binary(function, a.min(b), a.max(b))),
            _ => self.intern(Node::Binary(function, a, b)),
        }
    }

    /// `if_true` where the condition is not 0, and `if_false` elsewhere.
    pub fn select(&mut self, condition: Value, if_true: Value, if_false: Value) -> Value {
        match self.number(condition) {
            Some(0.0) => if_false,
            None if if_true != if_false => self.intern(Node::Select(condition, if_true, if_false)),
            // Either the condition is a constant other than 0, or both branches are the same.
            _ => if_true,
        }
    }

    /// `−x`
    pub fn negative(&mut self, x: Value) -> Value {
        self.unary(Unary::Negative, x)
    }

    /// `a + b`
    pub fn add(&mut self, a: Value, b: Value) -> Value {
        self.binary(Binary::Add, a, b)
    }

    /// `a − b`
    pub fn subtract(&mut self, a: Value, b: Value) -> Value {
        self.binary(Binary::Subtract, a, b)
    }

    /// `a × b`
    pub fn multiply(&mut self, a: Value, b: Value) -> Value {
        self.binary(Binary::Multiply, a, b)
    }

    /// `a / b`, as `a × (1 / b)`. Division is slow, so all quotients by `b` and their derivatives share one reciprocal.
    pub fn divide(&mut self, a: Value, b: Value) -> Value {
        let reciprocal = self.unary(Unary::Reciprocal, b);
        self.multiply(a, reciprocal)
    }

    /// The sign of `x`: −1, 0 or 1.
    pub fn sign(&mut self, x: Value) -> Value {
        let zero = self.constant(0.0);
        let above = self.binary(Binary::Less, zero, x);
        let below = self.binary(Binary::Less, x, zero);
        self.subtract(above, below)
    }

    /// Inlines a call of `function` into this graph, and returns its outputs.
    pub(super) fn call(&mut self, function: &Function, arguments: &[Value]) -> Vec<Value> {
        // This maps each value of the function's graph to its copy in this graph. The inputs map to the arguments.
        let mut values: HashMap<Value, Value> =
            function.inputs.iter().copied().zip(arguments.iter().copied()).collect();
        let expand_every_node = |_: NodeInfo| true;
        for original in function.graph.needed_for(&function.outputs, expand_every_node) {
            let value = match function.graph.info(original).node {
                Node::Input(_) => continue,
                Node::Constant(bits) => self.constant(f64::from_bits(bits)),
                Node::Unary(unary, x) => self.unary(unary, values[&x]),
                Node::Binary(binary, a, b) => self.binary(binary, values[&a], values[&b]),
                Node::Select(condition, a, b) => self.select(values[&condition], values[&a], values[&b]),
            };
            values.insert(original, value);
        }
        function.outputs.iter().map(|output| values[output]).collect()
    }

    /// The `results` and the values that they depend on, in topological order.
    ///
    /// The search follows the arguments of a node only if `is_expanded` holds for it.
    pub(super) fn needed_for(&self, results: &[Value], is_expanded: impl Fn(NodeInfo) -> bool) -> Vec<Value> {
        let mut is_needed = vec![false; self.size()];
        for result in results {
            is_needed[result.0 as usize] = true;
        }
        for (position, &info) in self.nodes.iter().enumerate().rev() {
            if is_needed[position] && is_expanded(info) {
                for argument in info.node.arguments() {
                    is_needed[argument.0 as usize] = true;
                }
            }
        }
        (0..self.size() as u32).map(Value).filter(|value| is_needed[value.0 as usize]).collect()
    }

    /// Turns the graph into a function. `inputs` must list all its inputs, in the order of the function's arguments.
    pub fn into_function(self, inputs: Vec<Value>, outputs: Vec<Value>) -> Function {
        Function { graph: self, inputs, outputs }
    }
}

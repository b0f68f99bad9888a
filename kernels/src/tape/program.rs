//! From expressions to instructions on few registers.

use super::graph::{Binary, Entry, Graph, Node, Stage, Unary, Value};
use std::collections::{BTreeMap, HashMap, HashSet};

pub(crate) type Register = u32;
pub(crate) type Program = Vec<Instruction>;

/// The operands are `a`, `b` and `c`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    Add,
    Subtract,
    Multiply,
    /// `a b + c`
    MultiplyAdd,
    /// `a b − c`
    MultiplySubtract,
    /// `c − a b`
    SubtractProduct,
    /// `b` where `a` is not 0, and `c` elsewhere.
    Select,
    Less,
    AtMost,
    Atan2,
    Power,
    Unary(Unary),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Instruction {
    pub operation: Operation,
    pub result: Register,
    pub operands: [Register; 3],
}

/// What a program is for.
pub(super) enum Task {
    /// Computing what is kept of its stage.
    Keep,
    /// Adding the second of each pair to the first, which is an input.
    Add(Vec<(Value, Value)>),
}

/// An instruction on values.
struct Step {
    operation: Operation,
    result: Value,
    operands: Vec<Value>,
}

pub(super) struct Assembler<'a> {
    graph: &'a Graph,
    /// The values that outlast a program, each in a register of its own.
    kept: BTreeMap<Value, Register>,
    /// Registers for the other values, which all programs share.
    free: Vec<Register>,
    count: Register,
}

fn is_computed_in(stage: Stage, entry: Entry) -> bool {
    entry.stage == stage && !matches!(entry.node, Node::Input(_) | Node::Constant(_))
}

impl<'a> Assembler<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, kept: BTreeMap::new(), free: Vec::new(), count: 0 }
    }

    pub fn registers(&self) -> usize {
        self.count as usize
    }

    fn new_register(&mut self) -> Register {
        self.count += 1;
        self.count - 1
    }

    pub fn keep(&mut self, values: &[Value]) -> Vec<Register> {
        for value in values {
            if !self.kept.contains_key(value) {
                let register = self.new_register();
                self.kept.insert(*value, register);
            }
        }
        values.iter().map(|value| self.kept[value]).collect()
    }

    pub fn constants(&self) -> Vec<(Register, u64)> {
        self.kept
            .iter()
            .filter_map(|(&value, &register)| Some((register, self.graph.number(value)?.to_bits())))
            .collect()
    }

    pub fn program(&mut self, stage: Stage, task: Task) -> Program {
        let graph = self.graph;
        let (results, additions) = match task {
            Task::Keep => {
                (self.kept.keys().copied().filter(|&own| graph.entry(own).stage == stage).collect(), Vec::new())
            }
            Task::Add(pairs) => (pairs.iter().flat_map(|&(sum, term)| [sum, term]).collect::<Vec<_>>(), pairs),
        };
        let needed = graph.needed_for(&results, |entry| is_computed_in(stage, entry));
        let (own, given): (Vec<Value>, Vec<Value>) =
            needed.into_iter().partition(|&value| is_computed_in(stage, graph.entry(value)));
        self.keep(&given);
        let add =
            |(sum, term): (Value, Value)| Step { operation: Operation::Add, result: sum, operands: vec![sum, term] };
        let steps =
            own.into_iter().map(|value| step(graph.entry(value).node, value)).chain(additions.into_iter().map(add));
        let steps = self.with_fused_products(steps.collect());
        self.with_registers(&steps)
    }

    /// A product that only one sum uses becomes part of that sum.
    fn with_fused_products(&self, mut steps: Vec<Step>) -> Vec<Step> {
        let (mut uses, mut fused) = (HashMap::<Value, usize>::new(), HashSet::new());
        steps.iter().flat_map(|step| &step.operands).for_each(|&operand| *uses.entry(operand).or_default() += 1);
        let factors = |value: Value| match self.graph.entry(value).node {
            Node::Binary(Binary::Multiply, a, b) if uses[&value] == 1 && !self.kept.contains_key(&value) => {
                Some([a, b])
            }
            _ => None,
        };
        for step in &mut steps {
            let forms = match step.operation {
                Operation::Add => [Operation::MultiplyAdd, Operation::MultiplyAdd],
                Operation::Subtract => [Operation::MultiplySubtract, Operation::SubtractProduct],
                _ => continue,
            };
            if let Some((side, [a, b])) =
                [1, 0].into_iter().find_map(|side| Some((side, factors(step.operands[side])?)))
            {
                fused.insert(step.operands[side]);
                (step.operation, step.operands) = (forms[side], vec![a, b, step.operands[1 - side]]);
            }
        }
        steps.retain(|step| !fused.contains(&step.result));
        steps
    }

    /// A register is free again after its value's last use.
    fn with_registers(&mut self, steps: &[Step]) -> Program {
        let uses =
            steps.iter().enumerate().flat_map(|(position, step)| step.operands.iter().map(move |&own| (own, position)));
        let (last_use, mut live) = (uses.collect::<HashMap<Value, usize>>(), HashMap::<Value, Register>::new());
        let mut program = Vec::new();
        for (position, step) in steps.iter().enumerate() {
            let register = |value: &Value| self.kept.get(value).copied().unwrap_or_else(|| live[value]);
            let operands = std::array::from_fn(|k| step.operands.get(k).map_or(0, register));
            self.free.extend(
                step.operands.iter().filter(|own| last_use[own] == position).filter_map(|own| live.remove(own)),
            );
            let result = self.kept.get(&step.result).copied().unwrap_or_else(|| {
                let register = self.free.pop().unwrap_or_else(|| self.new_register());
                *live.entry(step.result).or_insert(register)
            });
            program.push(Instruction { operation: step.operation, result, operands });
        }
        program
    }
}

fn step(node: Node, result: Value) -> Step {
    let operation = match node {
        Node::Unary(function, _) => Operation::Unary(function),
        Node::Binary(Binary::Add, ..) => Operation::Add,
        Node::Binary(Binary::Subtract, ..) => Operation::Subtract,
        Node::Binary(Binary::Multiply, ..) => Operation::Multiply,
        Node::Binary(Binary::Atan2, ..) => Operation::Atan2,
        Node::Binary(Binary::Power, ..) => Operation::Power,
        Node::Binary(Binary::Less, ..) => Operation::Less,
        Node::Binary(Binary::AtMost, ..) => Operation::AtMost,
        Node::Select(..) => Operation::Select,
        Node::Input(_) | Node::Constant(_) => unreachable!("inputs and constants are not computed"),
    };
    Step { operation, result, operands: node.arguments() }
}

//! Code generation: from an expression graph to straight-line programs for a register machine.
//!
//! The graph describes a curve fit, which runs in nested loops. A node's *stage* is the loop in which it must be
//! recomputed, and each program computes the nodes of one stage. A `Value` is a handle to a node.
//!
//! Unused nodes are dropped, products are fused into multiply-adds, and registers are allocated by a linear scan that
//! frees each temporary after its last use.

use super::graph::{Binary, Graph, Node, NodeInfo, Stage, Unary, Value};
use std::collections::{BTreeMap, HashMap, HashSet};

pub(crate) type Register = u32;
pub(crate) type Program = Vec<Instruction>;

/// What an instruction computes from its operands `a`, `b` and `c`.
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
    /// 1 where `a < b`, and 0 elsewhere.
    Less,
    /// 1 where `a ≤ b`, and 0 elsewhere.
    AtMost,
    Atan2,
    Power,
    Unary(Unary),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Instruction {
    pub operation: Operation,
    pub result: Register,
    /// The registers of `a`, `b` and `c`. An operand that the operation does not use is register 0.
    pub operands: [Register; 3],
}

/// What a program must do.
pub(super) enum Goal {
    /// Compute each value that was passed to [`Assembler::keep`] and belongs to the program's stage.
    KeptValues,
    /// Perform `sum += term` for each pair `(sum, term)`. Every `sum` is an input of the graph, so no other instruction
    /// writes its register, and it accumulates over repeated runs of the program.
    Accumulate(Vec<(Value, Value)>),
}

/// An instruction before register allocation.
struct Step {
    operation: Operation,
    result: Value,
    operands: Vec<Value>,
}

/// Assembles several programs that share one register file.
pub(super) struct Assembler<'a> {
    graph: &'a Graph,
    /// The *kept* values, which other programs or the caller read or write. Each has a permanent register. All other
    /// values are *temporaries*.
    kept: BTreeMap<Value, Register>,
    /// The registers that have held temporaries and can be used again.
    free: Vec<Register>,
    /// The number of registers allocated so far.
    count: Register,
}

/// Whether the program of `stage` has an instruction for this node. Inputs and constants need none, because the caller
/// writes their registers.
fn is_computed_in(stage: Stage, info: NodeInfo) -> bool {
    info.stage == stage && !matches!(info.node, Node::Input(_) | Node::Constant(_))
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

    /// Gives each value a permanent register, unless it already has one, and returns those registers.
    pub fn keep(&mut self, values: &[Value]) -> Vec<Register> {
        for value in values {
            if !self.kept.contains_key(value) {
                let register = self.new_register();
                self.kept.insert(*value, register);
            }
        }
        values.iter().map(|value| self.kept[value]).collect()
    }

    /// The registers that hold constants, each with the bits of its f64. Every constant that a program reads is kept.
    pub fn constants(&self) -> Vec<(Register, u64)> {
        let mut constants = Vec::new();
        for (&value, &register) in &self.kept {
            if let Some(number) = self.graph.number(value) {
                constants.push((register, number.to_bits()));
            }
        }
        constants
    }

    /// Assembles a program for `stage`. The values that it reads from other stages become kept values, so the
    /// programs of earlier stages must be assembled afterwards.
    pub fn program(&mut self, stage: Stage, goal: Goal) -> Program {
        let graph = self.graph;
        let results: Vec<Value> = match &goal {
            Goal::KeptValues => self.kept.keys().copied().filter(|&value| graph.info(value).stage == stage).collect(),
            Goal::Accumulate(additions) => additions.iter().flat_map(|&(sum, term)| [sum, term]).collect(),
        };

        let mut steps = Vec::new();
        // `needed_for` lists the results and all that they depend on, arguments first. It stops at the nodes that this
        // program does not compute. Those are only read here, so they need permanent registers.
        for value in graph.needed_for(&results, |info| is_computed_in(stage, info)) {
            let info = graph.info(value);
            if is_computed_in(stage, info) {
                steps.push(Step::of(info.node, value));
            } else {
                self.keep(&[value]);
            }
        }
        if let Goal::Accumulate(additions) = goal {
            for (sum, term) in additions {
                steps.push(Step { operation: Operation::Add, result: sum, operands: vec![sum, term] });
            }
        }

        self.fuse_products(&mut steps);
        self.allocate_registers(&steps)
    }

    /// Merges each temporary product whose only use is in a sum or difference into a fused multiply-add.
    fn fuse_products(&self, steps: &mut Vec<Step>) {
        let mut uses: HashMap<Value, usize> = HashMap::new();
        for &operand in steps.iter().flat_map(|step| &step.operands) {
            *uses.entry(operand).or_default() += 1;
        }

        let mut fused = HashSet::new();
        for step in steps.iter_mut() {
            // The fused operation if the product is the left operand, and if it is the right one.
            let fused_operations = match step.operation {
                Operation::Add => [Operation::MultiplyAdd, Operation::MultiplyAdd],
                Operation::Subtract => [Operation::MultiplySubtract, Operation::SubtractProduct],
                _ => continue,
            };
            // At most one operand is fused. The right one (index 1) is tried first.
            for side in [1, 0] {
                let operand = step.operands[side];
                let is_single_use = uses[&operand] == 1 && !self.kept.contains_key(&operand);
                if is_single_use && let Node::Binary(Binary::Multiply, a, b) = self.graph.info(operand).node {
                    fused.insert(operand);
                    step.operation = fused_operations[side];
                    step.operands = vec![a, b, step.operands[1 - side]];
                    break;
                }
            }
        }
        steps.retain(|step| !fused.contains(&step.result));
    }

    /// Linear-scan allocation: a temporary's register is free again after its last use.
    fn allocate_registers(&mut self, steps: &[Step]) -> Program {
        let mut last_use: HashMap<Value, usize> = HashMap::new();
        for (position, step) in steps.iter().enumerate() {
            for &operand in &step.operands {
                last_use.insert(operand, position);
            }
        }

        // The registers of the temporaries that have been computed and are still needed.
        let mut live: HashMap<Value, Register> = HashMap::new();
        let mut program = Vec::new();
        for (position, step) in steps.iter().enumerate() {
            let mut operands = [0; 3];
            for (register, operand) in operands.iter_mut().zip(&step.operands) {
                *register = self.kept.get(operand).copied().unwrap_or_else(|| live[operand]);
            }

            // Operands are freed first, so that the result may overwrite one of them.
            for operand in &step.operands {
                // A kept value is never in `live`, so its register is never freed.
                if last_use[operand] == position
                    && let Some(register) = live.remove(operand)
                {
                    self.free.push(register);
                }
            }

            let result = if let Some(&register) = self.kept.get(&step.result) {
                register
            } else {
                let register = self.free.pop().unwrap_or_else(|| self.new_register());
                live.insert(step.result, register);
                register
            };
            program.push(Instruction { operation: step.operation, result, operands });
        }
        program
    }
}

impl Step {
    /// The step that computes `node` into `result`.
    fn of(node: Node, result: Value) -> Self {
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
        Self { operation, result, operands: node.arguments() }
    }
}

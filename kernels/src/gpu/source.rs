//! What a kernel is compiled for, and its WGSL.

use super::device::WORKGROUP;
use crate::network::KNEE;
use crate::tape::{Operation, Program, Register, Tape, Unary};
use crate::{Geometry, PackedPart, PackedProblem};
use minijinja::{Environment, UndefinedBehavior, Value, context};
use std::fmt::Write;
use std::sync::Arc;

const TEMPLATES: [(&str, &str); 9] = [
    ("elementary", include_str!("shaders/elementary.wgsl")),
    ("vectors", include_str!("shaders/vectors.wgsl")),
    ("misfit", include_str!("shaders/misfit.wgsl")),
    ("data_term", include_str!("shaders/data_term.wgsl")),
    ("objective", include_str!("shaders/objective.wgsl")),
    ("gradient", include_str!("shaders/gradient.wgsl")),
    ("flat_steps", include_str!("shaders/flat_steps.wgsl")),
    ("gauss_newton", include_str!("shaders/gauss_newton.wgsl")),
    ("network", include_str!("shaders/network.wgsl")),
];

/// Everything that a kernel's source depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Kernel {
    Ridge(Method, Shape),
    Networks(NetworkShape),
}

/// What a ridge kernel does with its row.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Method {
    /// The data term and its gradient.
    Gradient,
    /// Newton steps with the flat Hessian.
    FlatSteps,
    /// Damped Gauss-Newton steps.
    GaussNewton,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    pub parts: Vec<PartShape>,
    pub control_points: usize,
    pub has_prior: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct PartShape {
    pub tape: Arc<Tape>,
    pub geometry: Geometry,
    pub anchor: Anchor,
}

/// Where the chart of a part's anchor comes from.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Anchor {
    /// The bits of the origin's numbers. In the source, its zeros and ones cost nothing.
    Origin(Vec<u64>),
    Shared,
    PerRow,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct NetworkShape {
    pub networks: usize,
    pub inputs: usize,
    pub hidden_layers: usize,
    /// The width of every hidden layer, in groups of four units.
    pub groups: usize,
    pub outputs: usize,
}

impl PartShape {
    fn of(part: &PackedPart) -> Self {
        let tape = part.tape.expect("on a GPU every part comes with its tape").clone();
        let chart = &part.anchors[..tape.chart_size];
        let anchor = match part.geometry {
            Geometry::Recorded(_) if part.anchors.len() > chart.len() => Anchor::PerRow,
            Geometry::Recorded(_) => Anchor::Shared,
            _ => Anchor::Origin(chart.iter().map(|number| number.to_bits()).collect()),
        };
        Self { tape, geometry: part.geometry, anchor }
    }
}

impl Shape {
    pub fn of(problem: &PackedProblem) -> Self {
        Self {
            parts: problem.parts.iter().map(PartShape::of).collect(),
            control_points: problem.control_points,
            has_prior: problem.systems.iter().any(|system| !system.penalty.is_empty()),
        }
    }

    pub fn dimension(&self) -> usize {
        self.parts.iter().map(|part| part.geometry.dimension()).sum()
    }

    pub fn unknowns(&self) -> usize {
        self.control_points * self.dimension()
    }

    /// The places of the numbers are those that [`packing`](super::packing) gives them.
    fn context(&self) -> Value {
        let mut parts = Vec::new();
        let mut offset = 0;
        let mut shared_numbers = self.parts.len();
        let mut row_numbers = 0;
        for part in &self.parts {
            let tape = &part.tape;
            let mut charts: Vec<String> = Vec::new();
            match &part.anchor {
                Anchor::Origin(chart) => charts.extend(chart.iter().map(|&bits| literal(f64::from_bits(bits)))),
                Anchor::PerRow => {
                    charts.extend((0..tape.chart_size).map(|k| format!("numbers[task.charts + {}]", row_numbers + k)));
                    row_numbers += tape.chart_size;
                }
                Anchor::Shared => {}
            }
            while charts.len() < tape.charts.len() {
                charts.push(format!("numbers[{shared_numbers}]"));
                shared_numbers += 1;
            }
            let is_flat = matches!(part.geometry, Geometry::Flat(_));
            parts.push(
                context! { offset, is_flat, dimension => part.geometry.dimension(), tape => listing(tape, charts) },
            );
            offset += part.geometry.dimension();
        }
        context! {
            parts,
            workgroup => WORKGROUP,
            dimension => self.dimension(),
            unknowns => self.unknowns(),
            has_prior => self.has_prior,
        }
    }
}

impl Kernel {
    pub fn source(&self) -> Result<String, minijinja::Error> {
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::Strict);
        environment.add_function("entry", |row: usize, column: usize| row * (row + 1) / 2 + column);
        for (name, template) in TEMPLATES {
            environment.add_template(name, template)?;
        }
        let (name, values) = match self {
            Self::Ridge(Method::Gradient, shape) => ("gradient", shape.context()),
            Self::Ridge(Method::FlatSteps, shape) => ("flat_steps", shape.context()),
            Self::Ridge(Method::GaussNewton, shape) => ("gauss_newton", shape.context()),
            &Self::Networks(NetworkShape { networks, inputs, hidden_layers, groups, outputs }) => {
                let knee = literal(KNEE.into());
                ("network", context! { networks, inputs, hidden_layers, groups, outputs, knee, workgroup => WORKGROUP })
            }
        };
        environment.get_template(name)?.render(values)
    }
}

fn literal(number: f64) -> String {
    let single = number as f32;
    if single.is_finite() { format!("{single:e}f") } else { format!("from_bits({}u)", single.to_bits()) }
}

/// A tape's programs as statements, and its registers as the names of variables. `charts` are expressions.
fn listing(tape: &Tape, charts: Vec<String>) -> Value {
    let names = |registers: &[Register]| registers.iter().map(|register| format!("r{register}")).collect::<Vec<_>>();
    let mut opening = String::new();
    let constants = tape.constants.iter().map(|&(register, bits)| (register, literal(f64::from_bits(bits))));
    for (register, value) in constants.chain(tape.charts.iter().copied().zip(charts)) {
        let _ = writeln!(opening, "r{register} = {value};");
    }
    context! {
        registers => tape.registers,
        for_row => opening + &statements(&tape.for_row),
        embed => statements(&tape.embed),
        for_curve => statements(&tape.for_curve),
        for_slot => statements(&tape.for_slot),
        for_start => statements(&tape.for_start),
        closing => statements(&tape.closing),
        coordinates => names(&tape.coordinates),
        embedded => names(&tape.embedded),
        unknowns => names(&tape.unknowns),
        observation => names(&tape.observation),
        gradient => names(&tape.gradient),
        time => format!("r{}", tape.time),
        weight => format!("r{}", tape.weight),
        misfit => format!("r{}", tape.sums[0]),
    }
}

fn statements(program: &Program) -> String {
    let mut text = String::new();
    for instruction in program {
        let [a, b, c] = instruction.operands.map(|register| format!("r{register}"));
        let expression = match instruction.operation {
            Operation::Add => format!("{a} + {b}"),
            Operation::Subtract => format!("{a} - {b}"),
            Operation::Multiply => format!("{a} * {b}"),
            Operation::MultiplyAdd => format!("{a} * {b} + {c}"),
            Operation::MultiplySubtract => format!("{a} * {b} - {c}"),
            Operation::SubtractProduct => format!("{c} - {a} * {b}"),
            Operation::Select => format!("select({c}, {b}, {a} != 0.0)"),
            Operation::Less => format!("f32({a} < {b})"),
            Operation::AtMost => format!("f32({a} <= {b})"),
            Operation::Atan2 => format!("arctangent({a}, {b})"),
            Operation::Power => format!("power({a}, {b})"),
            Operation::Unary(function) => format!("{}({a})", function_name(function)),
        };
        let _ = writeln!(text, "r{} = {expression};", instruction.result);
    }
    text
}

/// WGSL's own function where that keeps its digits, and otherwise one of `elementary.wgsl`.
fn function_name(function: Unary) -> &'static str {
    match function {
        Unary::Negative => "-",
        Unary::Reciprocal => "1.0 / ",
        Unary::Abs => "abs",
        Unary::Sqrt => "sqrt",
        Unary::Exp => "exp",
        Unary::Cosh => "cosh",
        Unary::Floor => "floor",
        Unary::Round => "round",
        Unary::Ln => "logarithm",
        Unary::Ln1p => "logarithm_of_one_plus",
        Unary::Sin => "sine",
        Unary::Cos => "cosine",
        Unary::Sinh => "hyperbolic_sine",
        Unary::Tanh => "hyperbolic_tangent",
        Unary::Asinh => "area_sine",
        Unary::Acosh => "area_cosine",
        Unary::Atanh => "area_tangent",
    }
}

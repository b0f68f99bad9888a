//! Generates the WGSL source of the GPU kernels from the Jinja templates in `shaders`.
//!
//! A kernel is specialised for the shape of its problem. For the ridge solver, that includes the [tape](crate::tape) of
//! each *part* (factor of the product manifold). A tape is a list of scalar instructions for the part's *data term*,
//! the weighted sum of squared distances from a Bézier curve to its observations. Each instruction becomes one WGSL
//! statement.
//!
//! A *row* is one curve to fit. A *chart* is a point with a tangent frame. A row's observations are given in a chart
//! called its *anchor*, and each control point may have a chart of its own, at its *base point*. The ridge kernels read
//! their data from a buffer of f32 that is called `numbers`.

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
    Ridge(Method, RidgeShape),
    Networks(NetworkShape),
}

/// What a ridge kernel computes for each curve.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Method {
    /// The data term and its gradient.
    Gradient,
    /// Quasi-Newton steps, with the fixed Hessian that the problem would have in a flat space.
    FlatSteps,
    /// Levenberg-Marquardt steps.
    GaussNewton,
}

/// The structure of a ridge problem, without its data.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct RidgeShape {
    pub parts: Vec<PartShape>,
    pub control_points: usize,
    /// Whether any row has a ridge penalty.
    pub has_prior: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct PartShape {
    pub tape: Arc<Tape>,
    pub geometry: Geometry,
    pub anchor: AnchorSource,
}

/// Where a kernel finds a part's anchor.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum AnchorSource {
    /// The anchor is always the manifold's origin, as in the built-in geometries. This holds the bits of the chart's
    /// f64 entries. They become literals, so the shader compiler can simplify products with 0 and 1.
    Origin(Vec<u64>),
    /// One chart for all rows, in the buffer `numbers`.
    Shared,
    /// A chart for each row, in the buffer `numbers`.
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
        // `anchors` holds either one chart that all rows share, or one chart per row.
        let chart = &part.anchors[..tape.chart_size];
        let has_chart_per_row = part.anchors.len() > chart.len();
        // A `Recorded` geometry is one that is not built in, and is known only by its tape.
        let anchor = match part.geometry {
            Geometry::Recorded(_) if has_chart_per_row => AnchorSource::PerRow,
            Geometry::Recorded(_) => AnchorSource::Shared,
            _ => AnchorSource::Origin(chart.iter().map(|number| number.to_bits()).collect()),
        };
        Self { tape, geometry: part.geometry, anchor }
    }
}

impl RidgeShape {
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

    /// The template variables. Positions in the buffer `numbers` must agree with [`packing`](super::packing).
    fn context(&self) -> Value {
        let mut parts = Vec::new();
        // The index of a part's first coordinate among those of the whole product.
        let mut offset = 0;

        // The position in `numbers` of the next entry of a shared chart. That buffer begins with one weight for each
        // part, and the shared charts follow.
        let mut next_shared = self.parts.len();
        // The position of the next entry among the charts that belong to one row. In the shader, `task.charts` is the
        // position in `numbers` at which those charts begin.
        let mut next_in_row = 0;
        for part in &self.parts {
            let tape = &part.tape;
            let mut charts: Vec<String> = Vec::new();
            match &part.anchor {
                AnchorSource::Origin(chart) => charts.extend(chart.iter().map(|&bits| literal(f64::from_bits(bits)))),
                AnchorSource::PerRow => {
                    charts.extend((0..tape.chart_size).map(|k| format!("numbers[task.charts + {}]", next_in_row + k)));
                    next_in_row += tape.chart_size;
                }
                AnchorSource::Shared => {}
            }

            // The tape's remaining chart entries are shared by all rows. They are those of a `Shared` anchor, followed
            // by those of the control points' base points, if there are any.
            while charts.len() < tape.charts.len() {
                charts.push(format!("numbers[{next_shared}]"));
                next_shared += 1;
            }
            let is_flat = matches!(part.geometry, Geometry::Flat(_));
            parts.push(
                context! { offset, is_flat, dimension => part.geometry.dimension(), tape => tape_context(tape, charts) },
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

        // The position of an entry in a lower triangle that is stored by rows.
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

/// A WGSL expression for the nearest f32. Infinities and NaN have no literals.
fn literal(number: f64) -> String {
    let single = number as f32;
    if single.is_finite() { format!("{single:e}f") } else { format!("from_bits({}u)", single.to_bits()) }
}

/// A tape's template variables: its programs as WGSL statements, and its registers as variable names. `charts` has a
/// WGSL expression for each entry of the charts.
fn tape_context(tape: &Tape, charts: Vec<String>) -> Value {
    let names = |registers: &[Register]| registers.iter().map(|register| format!("r{register}")).collect::<Vec<_>>();
    let mut initialisation = String::new();
    let constants = tape.constants.iter().map(|&(register, bits)| (register, literal(f64::from_bits(bits))));
    for (register, value) in constants.chain(tape.charts.iter().copied().zip(charts)) {
        let _ = writeln!(initialisation, "r{register} = {value};");
    }
    context! {
        registers => tape.registers,
        // The templates paste in these programs. `for_row` runs once per curve, `embed` maps an observation to the
        // manifold, and `for_curve` runs whenever the unknowns change. `for_slot` adds one observation's terms,
        // `for_start` replaces it at t = 0, and `closing` finishes the gradient.
        for_row => initialisation + &statements(&tape.for_row),
        embed => statements(&tape.embed),
        for_curve => statements(&tape.for_curve),
        for_slot => statements(&tape.for_slot),
        for_start => statements(&tape.for_start),
        closing => statements(&tape.closing),
        // The variables through which the programs take their inputs and give their results.
        coordinates => names(&tape.coordinates),
        embedded => names(&tape.embedded),
        unknowns => names(&tape.unknowns),
        observation => names(&tape.observation),
        gradient => names(&tape.gradient),
        time => format!("r{}", tape.time),
        weight => format!("r{}", tape.weight),
        // The tape's first accumulator holds the data term.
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
            // WGSL's `select` takes the value for a false condition first.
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

/// WGSL's built-in function where that is accurate enough, and otherwise a replacement from `elementary.wgsl`.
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

//! A small compiler that turns a manifold's formulas into a *tape*: straight-line scalar programs for the least-squares
//! data term of a Bézier curve `p`, and for its gradient.
//!
//! ```text
//! misfit(v) = Σ_j w_j dist²(y_j, p(t_j; b)),    b_i = exp(base_i, v_i)
//! ```
//!
//! Here `y_j` is the observation at time `t_j`, with weight `w_j`. Control point `b_i` is given by the unknown tangent
//! vector `v_i` at a fixed *base point* `base_i`. The code calls this data term the *misfit*.
//!
//! The caller records the [`Formulas`] as expression graphs, in which a `Value` is a handle to one scalar expression.
//! [`Tape::new`] composes them by de Casteljau's algorithm, differentiates the result in reverse mode, hoists
//! loop-invariant operations into programs that run less often, and allocates registers.
//!
//! A *row* is one curve to fit, and a *slot* is one of its observations. Observations are given in normal coordinates
//! around a point called the row's *anchor*.

mod derivative;
mod graph;
mod program;
#[cfg(test)]
mod tests;

pub use graph::{Binary, Function, Graph, Unary, Value};

pub(crate) use program::{Operation, Program, Register};

use graph::Stage;
use program::{Assembler, Goal};
use std::collections::BTreeMap;

/// The most nodes in a graph that is compiled. A longer tape would not stay in the cache, and would be no faster than
/// georidge's other way to evaluate the formulas, as batched tensor operations.
const MOST_NODES: usize = 400_000;

/// The formulas of a manifold that is embedded in an ambient Euclidean space.
pub struct Formulas {
    /// The number of ambient coordinates of a point or a tangent vector.
    pub coordinates: usize,
    /// The manifold's dimension, which is the number of axes in a frame.
    pub dimension: usize,
    /// The exponential map, from a point and a tangent vector to a point.
    pub exp: Function,
    /// The point at time `t` on the geodesic from `a` to `b`, as a function of `(a, b, t)`.
    pub geodesic: Function,
    /// The squared geodesic distance between two points.
    pub squared_distance: Function,
}

/// The programs of one data term, and the registers through which they take inputs and give results.
///
/// All programs share one register file. They run in the order in which they are listed here.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Tape {
    /// The number of registers.
    pub(crate) registers: usize,
    /// The registers that hold constants, each with the bits of its f64.
    pub(crate) constants: Vec<(Register, u64)>,

    /// The length of a *chart*, which is a point followed by the axes of a frame at that point.
    pub(crate) chart_size: usize,
    /// The anchor's chart. If the control points have base points of their own, the chart of each follows.
    pub(crate) charts: Vec<Register>,
    /// Runs once per row, and computes all that depends on the `charts` alone.
    pub(crate) for_row: Program,

    /// Maps an observation's normal `coordinates` to its point on the manifold, `embedded`.
    pub(crate) embed: Program,
    pub(crate) coordinates: Vec<Register>,
    pub(crate) embedded: Vec<Register>,

    /// Runs once per evaluation, and computes all that depends on the `unknowns` but on no observation.
    pub(crate) for_curve: Program,
    pub(crate) unknowns: Vec<Register>,

    /// Adds the terms of one `observation`, with its `time` and `weight`, to the `sums`.
    pub(crate) for_slot: Program,
    /// Replaces `for_slot` at t = 0, where the curve is its first control point.
    pub(crate) for_start: Program,
    pub(crate) time: Register,
    pub(crate) weight: Register,
    pub(crate) observation: Vec<Register>,
    /// Accumulators that must start at 0. The first is the misfit. The others are *adjoints*: the derivatives of the
    /// misfit with respect to the values that `for_curve` computes.
    pub(crate) sums: Vec<Register>,

    /// Finishes the reverse sweep, from the `sums` to the `gradient` with respect to the unknowns.
    pub(crate) closing: Program,
    pub(crate) gradient: Vec<Register>,
}

impl Formulas {
    /// The point with normal coordinates `components` in a chart: `exp(point, Σ_k components_k axis_k)`.
    fn point(&self, graph: &mut Graph, chart: &[Value], components: &[Value]) -> Vec<Value> {
        let (point, frame) = chart.split_at(self.coordinates);
        let mut tangent = vec![graph.constant(0.0); self.coordinates];
        for (axis, &component) in frame.chunks_exact(self.coordinates).zip(components) {
            for (entry, &along) in tangent.iter_mut().zip(axis) {
                let term = graph.multiply(along, component);
                *entry = graph.add(*entry, term);
            }
        }
        graph.call(&self.exp, &[point, &tangent].concat())
    }

    /// The point at `time` on the Bézier curve with control points `points`. `None` if the graph grows too large.
    fn de_casteljau(&self, graph: &mut Graph, mut points: Vec<Vec<Value>>, time: Value) -> Option<Vec<Value>> {
        while points.len() > 1 {
            let mut next_level = Vec::new();
            for pair in points.windows(2) {
                if graph.size() >= MOST_NODES {
                    return None;
                }
                let arguments = [&pair[0][..], &pair[1], &[time]].concat();
                next_level.push(graph.call(&self.geodesic, &arguments));
            }
            points = next_level;
        }
        points.pop()
    }
}

impl Tape {
    /// Compiles the data term of a curve with `control_points` control points. `None` if the tape would be too long.
    ///
    /// With `has_bases`, each control point has a base point and a chart of its own. Otherwise every base point is the
    /// anchor.
    pub fn new(formulas: &Formulas, control_points: usize, has_bases: bool) -> Option<Self> {
        let mut graph = Graph::default();
        let dimension = formulas.dimension;
        let chart_size = formulas.coordinates * (dimension + 1);
        let chart_count = if has_bases { control_points + 1 } else { 1 };
        // Each input is declared with its stage, which says when it becomes known. The stages `Row`, `Embedding`,
        // `Curve`, `Slot` and `Closing` belong to the programs `for_row`, `embed`, `for_curve`, `for_slot` and
        // `closing`.
        let charts = graph.staged_inputs(Stage::Row, chart_size * chart_count);
        let coordinates = graph.staged_inputs(Stage::Embedding, dimension);
        let embedded = formulas.point(&mut graph, &charts[..chart_size], &coordinates);

        let unknowns = graph.unknowns(control_points * dimension);
        let mut controls = Vec::new();
        for (i, components) in unknowns.chunks_exact(dimension).enumerate() {
            // Chart 0 is the anchor's, so the charts of the base points begin at 1.
            let chart = if has_bases { i + 1 } else { 0 };
            controls.push(formulas.point(&mut graph, &charts[chart * chart_size..][..chart_size], components));
        }

        let time = graph.staged_input(Stage::Slot);
        let weight = graph.staged_input(Stage::Slot);
        let observation = graph.staged_inputs(Stage::Slot, formulas.coordinates);
        let curve_at_time = formulas.de_casteljau(&mut graph, controls.clone(), time)?;
        let curve_at_start = controls[0].clone();

        // An observation's reverse sweep stops at the values that all observations share. Their adjoints are summed
        // over the observations, so that the rest of the sweep runs only once. Each sum, like the misfit, is an input
        // of the closing stage, because it is complete only after the last observation.
        let misfit = graph.staged_input(Stage::Closing);
        let mut adjoint_sums = BTreeMap::new();
        let [for_slot, for_start] = [curve_at_time, curve_at_start].map(|fitted| {
            let square = graph.call(&formulas.squared_distance, &[fitted, observation.clone()].concat())[0];
            let mut additions = vec![(misfit, graph.multiply(weight, square))];
            // The term is `weight × square`, so the adjoint of `square` is `weight`. `sweep_back` propagates it through
            // the given stage, and returns the adjoints of the earlier values that it reaches.
            for (value, adjoint) in graph.sweep_back(BTreeMap::from([(square, weight)]), Stage::Slot) {
                let sum = *adjoint_sums.entry(value).or_insert_with(|| graph.staged_input(Stage::Closing));
                additions.push((sum, adjoint));
            }
            // The program is to perform `sum += term` for each of these pairs.
            Goal::Accumulate(additions)
        });

        let adjoints = graph.sweep_back(adjoint_sums.clone(), Stage::Curve);
        let zero = graph.constant(0.0);
        // An unknown that the sweep has not reached does not affect the misfit.
        let gradient: Vec<Value> = unknowns.iter().map(|unknown| *adjoints.get(unknown).unwrap_or(&zero)).collect();
        if graph.size() > MOST_NODES {
            return None;
        }
        let mut sums = vec![misfit];
        sums.extend(adjoint_sums.into_values());

        // The programs are assembled last to first, since a later program determines which values an earlier one must
        // keep. `keep` gives values permanent registers, and returns those registers. A program with the goal
        // `KeptValues` computes every value of its stage that has been kept so far.
        let mut assembler = Assembler::new(&graph);
        let gradient = assembler.keep(&gradient);
        let embedded = assembler.keep(&embedded);
        let closing = assembler.program(Stage::Closing, Goal::KeptValues);
        let for_slot = assembler.program(Stage::Slot, for_slot);
        let for_start = assembler.program(Stage::Slot, for_start);
        Some(Self {
            // The order of these fields matters, since each call may allocate registers that the later calls must see.
            for_curve: assembler.program(Stage::Curve, Goal::KeptValues),
            embed: assembler.program(Stage::Embedding, Goal::KeptValues),
            for_row: assembler.program(Stage::Row, Goal::KeptValues),
            charts: assembler.keep(&charts),
            coordinates: assembler.keep(&coordinates),
            unknowns: assembler.keep(&unknowns),
            time: assembler.keep(&[time])[0],
            weight: assembler.keep(&[weight])[0],
            observation: assembler.keep(&observation),
            sums: assembler.keep(&sums),
            constants: assembler.constants(),
            registers: assembler.registers(),
            chart_size,
            embedded,
            for_slot,
            for_start,
            closing,
            gradient,
        })
    }

    /// The total number of instructions in all programs.
    pub fn instructions(&self) -> usize {
        let programs = [&self.for_row, &self.embed, &self.for_curve, &self.for_slot, &self.for_start, &self.closing];
        programs.into_iter().map(Vec::len).sum()
    }
}

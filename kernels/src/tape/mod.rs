//! Any manifold's data term as a list of scalar instructions.
//!
//! The caller records three [`Function`]s on a [`Graph`]. [`Tape::new`] composes them into a curve's misfit,
//! derives its reverse sweep, and sorts the operations by how often their inputs change.

mod derivative;
mod graph;
mod program;

pub use graph::{Binary, Function, Graph, Unary, Value};

pub(crate) use program::{Operation, Program, Register};

use graph::Stage;
use program::{Assembler, Task};

/// A longer tape would not stay in the cache, and would gain nothing on tensors.
const MOST_NODES: usize = 400_000;

/// A manifold's formulas. Points and tangents have `coordinates` numbers.
pub struct Formulas {
    /// The numbers in a point.
    pub coordinates: usize,
    /// The axes of a frame.
    pub dimension: usize,
    /// From a point and a tangent to a point.
    pub exp: Function,
    /// From two points and a time to a point.
    pub geodesic: Function,
    /// From two points to a number.
    pub squared_distance: Function,
}

/// The programs of one data term, which share their registers.
///
/// A *chart* is a point and then its frame. The first is the anchor's, and those of the bases may follow.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Tape {
    pub(crate) registers: usize,
    /// Each with its number's bits.
    pub(crate) constants: Vec<(Register, u64)>,
    pub(crate) chart_size: usize,
    pub(crate) charts: Vec<Register>,
    pub(crate) for_row: Program,
    /// From an observation's `coordinates` to its point, `embedded`.
    pub(crate) embed: Program,
    pub(crate) coordinates: Vec<Register>,
    pub(crate) embedded: Vec<Register>,
    /// All that follows from the `unknowns` alone.
    pub(crate) for_curve: Program,
    pub(crate) unknowns: Vec<Register>,
    /// Each adds one observation to the `sums`: at any time, and at t = 0. The first sum is the misfit.
    pub(crate) for_slot: Program,
    pub(crate) for_start: Program,
    pub(crate) time: Register,
    pub(crate) weight: Register,
    pub(crate) observation: Vec<Register>,
    pub(crate) sums: Vec<Register>,
    /// From the sums to the `gradient`.
    pub(crate) closing: Program,
    pub(crate) gradient: Vec<Register>,
}

impl Formulas {
    /// The point that some components lead to from a chart.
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

    fn de_casteljau(&self, graph: &mut Graph, mut points: Vec<Vec<Value>>, time: Value) -> Option<Vec<Value>> {
        while points.len() > 1 {
            let step = |pair: &[Vec<Value>]| {
                (graph.size() < MOST_NODES)
                    .then(|| graph.call(&self.geodesic, &[&pair[0][..], &pair[1], &[time]].concat()))
            };
            points = points.windows(2).map(step).collect::<Option<_>>()?;
        }
        points.pop()
    }
}

impl Tape {
    /// `None` if it would be too long. With `has_bases`, each control point has a chart of its own.
    pub fn new(formulas: &Formulas, control_points: usize, has_bases: bool) -> Option<Self> {
        let (mut graph, size, dimension) = (Graph::default(), formulas.coordinates, formulas.dimension);
        let chart_size = size * (dimension + 1);
        let charts = graph.staged_inputs(Stage::Row, chart_size * if has_bases { control_points + 1 } else { 1 });
        let coordinates = graph.staged_inputs(Stage::Embedding, dimension);
        let embedded = formulas.point(&mut graph, &charts[..chart_size], &coordinates);

        let unknowns = graph.unknowns(control_points * dimension);
        let bases = charts.chunks_exact(chart_size).skip(usize::from(has_bases)).cycle();
        let controls: Vec<Vec<Value>> = bases
            .zip(unknowns.chunks_exact(dimension))
            .map(|(chart, v)| formulas.point(&mut graph, chart, v))
            .collect();
        let (slot, observation) = (graph.staged_inputs(Stage::Slot, 2), graph.staged_inputs(Stage::Slot, size));
        let (time, weight) = (slot[0], slot[1]);
        let fitted = [formulas.de_casteljau(&mut graph, controls.clone(), time)?, controls[0].clone()];

        // A slot's sweep stops where the curve's values begin, and adds its adjoints there to their sums.
        let (misfit, mut sums) = (graph.staged_inputs(Stage::Closing, 1)[0], std::collections::BTreeMap::new());
        let [for_slot, for_start] = fitted.map(|point| {
            let square = graph.call(&formulas.squared_distance, &[point, observation.clone()].concat())[0];
            let mut additions = vec![(misfit, graph.multiply(weight, square))];
            for (value, adjoint) in graph.sweep_back([(square, weight)].into(), Stage::Slot) {
                additions
                    .push((*sums.entry(value).or_insert_with(|| graph.staged_inputs(Stage::Closing, 1)[0]), adjoint));
            }
            Task::Add(additions)
        });
        let (adjoints, zero) = (graph.sweep_back(sums.clone(), Stage::Curve), graph.constant(0.0));
        let gradient: Vec<Value> = unknowns.iter().map(|unknown| *adjoints.get(unknown).unwrap_or(&zero)).collect();
        if graph.size() > MOST_NODES {
            return None;
        }

        // Later programs come first, since they say what the earlier ones must keep.
        let mut assembler = Assembler::new(&graph);
        let (gradient, embedded) = (assembler.keep(&gradient), assembler.keep(&embedded));
        let closing = assembler.program(Stage::Closing, Task::Keep);
        let (for_slot, for_start) =
            (assembler.program(Stage::Slot, for_slot), assembler.program(Stage::Slot, for_start));
        Some(Self {
            for_curve: assembler.program(Stage::Curve, Task::Keep),
            embed: assembler.program(Stage::Embedding, Task::Keep),
            for_row: assembler.program(Stage::Row, Task::Keep),
            charts: assembler.keep(&charts),
            coordinates: assembler.keep(&coordinates),
            unknowns: assembler.keep(&unknowns),
            time: assembler.keep(&[time])[0],
            weight: assembler.keep(&[weight])[0],
            observation: assembler.keep(&observation),
            sums: assembler.keep(&[misfit].into_iter().chain(sums.into_values()).collect::<Vec<_>>()),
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

    /// The length of all its programs.
    pub fn instructions(&self) -> usize {
        let programs = [&self.for_row, &self.embed, &self.for_curve, &self.for_slot, &self.for_start, &self.closing];
        programs.into_iter().map(Vec::len).sum()
    }
}

//! The data term `Σ w dist²(y, p(t))` and its gradient on any manifold, by interpreting a [tape](crate::tape).
//!
//! A tape is a set of straight-line programs for a register machine, compiled from the manifold's recorded formulas.
//! Each register holds one number per SIMD lane, so one pass serves a whole block of rows (curves to fit).
//!
//! A *slot* is the place of one observation `y`, with time `t` and weight `w`, in a row. A *chart* is a point followed
//! by the axes of a tangent frame there. A row's observations are given as normal coordinates in one chart, whose point
//! is called the row's *anchor*. The curve `p` is a Bézier curve, and the unknowns `v` are its control points'
//! coordinates.
//!
//! The fields of a tape that are passed to `run` are programs. Those that are passed to `write`, or used as indices,
//! name the registers that hold the programs' inputs and results.

use super::part_view::PartView;
use crate::PackedPart;
use crate::lanes::{Lanes, gather};
use crate::tape::{Operation, Program, Register, Tape, Unary};
use pulp::Simd;

/// The interpreter's state for one factor of the product manifold.
pub(super) struct Recorded<'a, S: Simd> {
    tape: &'a Tape,
    /// The anchors' charts: either one chart that all rows share, or one chart per row.
    anchors: &'a [f64],
    /// The register file. Its length is a power of two, so that `index & (length − 1)` needs no bounds check.
    registers: Vec<Lanes<S>>,
    /// The current block's charts.
    chart: Vec<Lanes<S>>,
    /// The current block's observations, as points on the manifold.
    observations: Vec<Lanes<S>>,
}

impl<'a, S: Simd> Recorded<'a, S> {
    #[inline(always)]
    pub fn new(zero: Lanes<S>, part: &PackedPart<'a>, slots: usize) -> Self {
        let tape = part.tape.expect("a recorded geometry comes with its tape");
        let mut registers = vec![zero; tape.registers.next_power_of_two()];
        let chart_size = tape.chart_size;
        for &(register, bits) in &tape.constants {
            registers[register as usize] = zero.constant(f64::from_bits(bits));
        }
        // Start with the first row's chart. If the control points have charts of their own, those are in `part.bases`
        // and follow it. The program `for_row` computes all that depends on the charts alone.
        let charts = part.anchors[..chart_size].iter().chain(part.bases);
        for (&register, &number) in tape.charts.iter().zip(charts) {
            registers[register as usize] = zero.constant(number);
        }
        run(&tape.for_row, &mut registers);
        let observations = vec![zero; slots * tape.embedded.len()];
        Self { tape, anchors: part.anchors, registers, chart: vec![zero; chart_size], observations }
    }

    /// Loads the charts of `rows`, one per lane, unless all rows share one chart.
    #[inline(always)]
    pub fn load(&mut self, rows: &[usize]) {
        let has_chart_per_row = self.anchors.len() > self.chart.len();
        if has_chart_per_row {
            // `gather` copies each row's chart into its lane. `write` then replaces only the anchor's chart, which
            // comes first in `tape.charts`.
            gather(&mut self.chart, self.anchors, rows);
            write(&mut self.registers, &self.tape.charts, &self.chart);
            run(&self.tape.for_row, &mut self.registers);
        }
    }

    /// Maps the block's observations from normal coordinates to points on the manifold.
    ///
    /// `view` has each slot's time and weight. `view.position(i)` is the index at which this factor's coordinates
    /// begin, for observation `i` in `coordinates` and likewise for control point `i` in `v`.
    #[inline(always)]
    pub fn embed(&mut self, view: &PartView<S>, coordinates: &[Lanes<S>]) {
        let Self { tape, registers, observations, .. } = self;
        for (slot, point) in observations.chunks_exact_mut(tape.embedded.len()).take(view.times.len()).enumerate() {
            write(registers, &tape.coordinates, &coordinates[view.position(slot)..]);
            run(&tape.embed, registers);
            for (entry, &register) in point.iter_mut().zip(&tape.embedded) {
                *entry = registers[register as usize];
            }
        }
    }

    /// Returns the data term at `v` and adds its gradient to `gradient`.
    #[inline(always)]
    pub fn evaluate(&mut self, view: &PartView<S>, v: &[Lanes<S>], gradient: &mut [Lanes<S>]) -> Lanes<S> {
        let Self { tape, registers, observations, .. } = self;
        let dimension = tape.coordinates.len();
        for (i, unknowns) in tape.unknowns.chunks_exact(dimension).enumerate() {
            write(registers, unknowns, &v[view.position(i)..]);
        }
        // `for_curve` computes all that depends on the unknowns but on no observation.
        run(&tape.for_curve, registers);

        // Accumulate the data term, and its derivatives with respect to the values that all observations share.
        for &sum in &tape.sums {
            registers[sum as usize] = v[0].constant(0.0);
        }
        for (slot, point) in observations.chunks_exact(tape.embedded.len()).take(view.times.len()).enumerate() {
            write(registers, &tape.observation, point);
            registers[tape.time as usize] = view.times[slot].time;
            // `at_start_and_later` splits the slot's weight in two: one for the lanes at t = 0, and one for the rest.
            // Each is 0 in the other lanes. At t = 0 the curve is its first control point, so the shorter program
            // `for_start` replaces `for_slot`. Both add to the sums.
            for (weight, program) in view.at_start_and_later(slot).into_iter().zip([&tape.for_start, &tape.for_slot]) {
                if weight.above(0.0).any() {
                    registers[tape.weight as usize] = weight;
                    run(program, registers);
                }
            }
        }

        // Finish the reverse-mode differentiation. The first of the sums is the data term.
        run(&tape.closing, registers);
        for (i, partials) in tape.gradient.chunks_exact(dimension).enumerate() {
            for (entry, &partial) in gradient[view.position(i)..].iter_mut().zip(partials) {
                *entry += registers[partial as usize];
            }
        }
        registers[tape.sums[0] as usize]
    }
}

/// Copies `values[k]` into the register `targets[k]`, for each target. Any further values are ignored.
#[inline(always)]
fn write<S: Simd>(registers: &mut [Lanes<S>], targets: &[Register], values: &[Lanes<S>]) {
    for (&target, &value) in targets.iter().zip(values) {
        registers[target as usize] = value;
    }
}

/// Executes a program on all lanes.
fn run<S: Simd>(program: &Program, registers: &mut [Lanes<S>]) {
    // `out_of_line` compiles the closure as a separate function. Its receiver only supplies the instruction set.
    registers[0].out_of_line(
        #[inline(always)]
        || {
            let mask = registers.len() - 1;
            let zero = registers[0].constant(0.0);
            let one = zero + 1.0;
            // This slice shows the compiler that masked indices are in bounds.
            let registers = &mut registers[..=mask];
            for instruction in program {
                let [a, b, c] = instruction.operands;
                let a = &registers[a as usize & mask];
                let b = &registers[b as usize & mask];
                let c = &registers[c as usize & mask];
                registers[instruction.result as usize & mask] = match instruction.operation {
                    Operation::Add => *a + *b,
                    Operation::Subtract => *a - *b,
                    Operation::Multiply => *a * *b,
                    Operation::MultiplyAdd => a.mul_add(*b, *c),
                    Operation::MultiplySubtract => a.mul_add(*b, -*c),
                    Operation::SubtractProduct => (-*a).mul_add(*b, *c),
                    Operation::Select => a.abs().above(0.0).select(*b, *c),
                    // Lanes have no strict comparison with each other, so a < b is written as a ≤ b and not b ≤ a.
                    Operation::Less => a.at_most(*b).and(b.at_most(*a).not()).select(one, zero),
                    Operation::AtMost => a.at_most(*b).select(one, zero),
                    Operation::Atan2 => a.atan2(*b),
                    // `by_lane` applies a scalar function to one lane at a time.
                    Operation::Power => a.by_lane(&|lane, base| base.powf(b.get(lane))),
                    Operation::Unary(Unary::Negative) => -*a,
                    Operation::Unary(Unary::Reciprocal) => one / *a,
                    Operation::Unary(Unary::Abs) => a.abs(),
                    Operation::Unary(Unary::Sqrt) => a.sqrt(),
                    Operation::Unary(Unary::Exp) => a.exp(),
                    Operation::Unary(Unary::Ln) => a.ln(),
                    Operation::Unary(Unary::Sin) => a.sin(),
                    Operation::Unary(Unary::Cos) => a.cos(),
                    Operation::Unary(function) => a.by_lane(&|_, x| function.of(x)),
                };
            }
        },
    );
}

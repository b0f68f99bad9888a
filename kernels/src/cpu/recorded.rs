//! The data term of a recorded manifold: an interpreter of its tape, whose registers hold a block's lanes.

use super::view::View;
use crate::PackedPart;
use crate::lanes::{Lanes, gather};
use crate::tape::{Operation, Program, Register, Tape, Unary};
use pulp::Simd;

pub(super) struct Recorded<'a, S: Simd> {
    tape: &'a Tape,
    anchors: &'a [f64],
    /// As many as a power of two, so that a mask proves every index valid.
    registers: Vec<Lanes<S>>,
    chart: Vec<Lanes<S>>,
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
        for (&register, &number) in tape.charts.iter().zip(part.anchors[..chart_size].iter().chain(part.bases)) {
            registers[register as usize] = zero.constant(number);
        }
        run(&tape.for_row, &mut registers);
        let observations = vec![zero; slots * tape.embedded.len()];
        Self { tape, anchors: part.anchors, registers, chart: vec![zero; chart_size], observations }
    }

    /// Takes on the anchors of a row per lane, unless all rows share one.
    #[inline(always)]
    pub fn load(&mut self, rows: &[usize]) {
        if self.anchors.len() > self.chart.len() {
            gather(&mut self.chart, self.anchors, rows);
            write(&mut self.registers, &self.tape.charts, &self.chart);
            run(&self.tape.for_row, &mut self.registers);
        }
    }

    /// Puts a block's observations on the manifold.
    #[inline(always)]
    pub fn embed(&mut self, view: &View<S>, coordinates: &[Lanes<S>]) {
        let Self { tape, registers, observations, .. } = self;
        for (slot, point) in observations.chunks_exact_mut(tape.embedded.len()).take(view.moments.len()).enumerate() {
            write(registers, &tape.coordinates, &coordinates[slot * view.stride + view.offset..]);
            run(&tape.embed, registers);
            for (entry, &register) in point.iter_mut().zip(&tape.embedded) {
                *entry = registers[register as usize];
            }
        }
    }

    /// Returns the data term at `v` and adds its gradient to `gradient`.
    #[inline(always)]
    pub fn evaluate(&mut self, view: &View<S>, v: &[Lanes<S>], gradient: &mut [Lanes<S>]) -> Lanes<S> {
        let Self { tape, registers, observations, .. } = self;
        let dimension = tape.coordinates.len();
        for (i, unknowns) in tape.unknowns.chunks_exact(dimension).enumerate() {
            write(registers, unknowns, &v[i * view.stride + view.offset..]);
        }
        run(&tape.for_curve, registers);
        for &sum in &tape.sums {
            registers[sum as usize] = v[0].constant(0.0);
        }
        for (slot, point) in observations.chunks_exact(tape.embedded.len()).take(view.moments.len()).enumerate() {
            write(registers, &tape.observation, point);
            registers[tape.time as usize] = view.moments[slot].time;
            for (weight, program) in view.at_start_and_later(slot).into_iter().zip([&tape.for_start, &tape.for_slot]) {
                if weight.above(0.0).any() {
                    registers[tape.weight as usize] = weight;
                    run(program, registers);
                }
            }
        }
        run(&tape.closing, registers);
        for (i, slopes) in tape.gradient.chunks_exact(dimension).enumerate() {
            for (entry, &slope) in gradient[i * view.stride + view.offset..].iter_mut().zip(slopes) {
                *entry += registers[slope as usize];
            }
        }
        registers[tape.sums[0] as usize]
    }
}

#[inline(always)]
fn write<S: Simd>(registers: &mut [Lanes<S>], targets: &[Register], values: &[Lanes<S>]) {
    for (&target, &value) in targets.iter().zip(values) {
        registers[target as usize] = value;
    }
}

fn run<S: Simd>(program: &Program, registers: &mut [Lanes<S>]) {
    registers[0].apart(
        #[inline(always)]
        || {
            let (mask, zero) = (registers.len() - 1, registers[0].constant(0.0));
            let (registers, one) = (&mut registers[..=mask], zero + 1.0);
            for instruction in program {
                let [a, b, c] = instruction.operands;
                let (a, b, c) =
                    (&registers[a as usize & mask], &registers[b as usize & mask], &registers[c as usize & mask]);
                registers[instruction.result as usize & mask] = match instruction.operation {
                    Operation::Add => *a + *b,
                    Operation::Subtract => *a - *b,
                    Operation::Multiply => *a * *b,
                    Operation::MultiplyAdd => a.mul_add(*b, *c),
                    Operation::MultiplySubtract => a.mul_add(*b, -*c),
                    Operation::SubtractProduct => (-*a).mul_add(*b, *c),
                    Operation::Select => a.abs().above(0.0).select(*b, *c),
                    Operation::Less => a.at_most(*b).and(b.at_most(*a).not()).select(one, zero),
                    Operation::AtMost => a.at_most(*b).select(one, zero),
                    Operation::Atan2 => a.atan2(*b),
                    Operation::Power => a.by_lane(&|lane, base| base.powf(b.get(lane))),
                    Operation::Unary(Unary::Negative) => -*a,
                    Operation::Unary(Unary::Reciprocal) => one / *a,
                    Operation::Unary(Unary::Abs) => a.abs(),
                    Operation::Unary(Unary::Sqrt) => a.sqrt(),
                    Operation::Unary(Unary::Exp) => a.exp(),
                    Operation::Unary(Unary::Ln) => a.ln(),
                    Operation::Unary(Unary::Sin) => a.sin(),
                    Operation::Unary(Unary::Cos) => a.cos(),
                    Operation::Unary(rare) => a.by_lane(&|_, x| rare.of(x)),
                };
            }
        },
    );
}

//! Tests of the tape compiler against closed-form values and derivatives.
//!
//! The compiler turns a `Graph` of scalar expressions into programs for a register machine. A `Value` is a handle to an
//! expression, and the *unknowns* are the inputs with respect to which derivatives are taken. A *tape* is the set of
//! programs for the weighted squared distances from a Bézier curve to its observations.

use super::graph::Stage;
use super::program::{Assembler, Goal};
use super::{Binary, Formulas, Function, Graph, Operation, Program, Register, Tape, Unary, Value};
use std::collections::BTreeMap;
use std::f64::consts::{E, FRAC_PI_3, FRAC_PI_4, FRAC_PI_6, LN_2};

#[track_caller]
fn assert_close(actual: f64, expected: f64) {
    assert!((actual - expected).abs() <= 1e-11 * (1.0 + expected.abs()), "{actual} instead of {expected}");
}

#[track_caller]
fn assert_all_close(actual: &[f64], expected: &[f64]) {
    assert_eq!(actual.len(), expected.len());
    for (&actual, &expected) in actual.iter().zip(expected) {
        assert_close(actual, expected);
    }
}

/// A scalar interpreter. Its registers start as NaN, so that reading one before it is written spoils the result.
struct Machine(Vec<f64>);

impl Machine {
    fn new(registers: usize, constants: &[(Register, u64)]) -> Self {
        let mut machine = Self(vec![f64::NAN; registers]);
        for &(register, bits) in constants {
            machine.write(&[register], &[f64::from_bits(bits)]);
        }
        machine
    }

    fn write(&mut self, registers: &[Register], numbers: &[f64]) {
        assert_eq!(registers.len(), numbers.len());
        for (&register, &number) in registers.iter().zip(numbers) {
            self.0[register as usize] = number;
        }
    }

    fn read(&self, registers: &[Register]) -> Vec<f64> {
        registers.iter().map(|&register| self.0[register as usize]).collect()
    }

    fn run(&mut self, program: &Program) {
        for instruction in program {
            let [a, b, c] = instruction.operands.map(|register| self.0[register as usize]);
            self.0[instruction.result as usize] = match instruction.operation {
                Operation::Add => a + b,
                Operation::Subtract => a - b,
                Operation::Multiply => a * b,
                Operation::MultiplyAdd => a * b + c,
                Operation::MultiplySubtract => a * b - c,
                Operation::SubtractProduct => c - a * b,
                Operation::Select if a == 0.0 => c,
                Operation::Select => b,
                Operation::Less => f64::from(a < b),
                Operation::AtMost => f64::from(a <= b),
                Operation::Atan2 => a.atan2(b),
                Operation::Power => a.powf(b),
                Operation::Unary(function) => function.of(a),
            };
        }
    }
}

/// What came of compiling some expressions and running them once.
struct Execution {
    outputs: Vec<f64>,
    operations: Vec<Operation>,
    registers: usize,
}

/// Compiles one program for the `outputs`, and runs it with the `unknowns` set to `point`.
fn execute(graph: &Graph, unknowns: &[Value], outputs: &[Value], point: &[f64]) -> Execution {
    let mut assembler = Assembler::new(graph);
    // `keep` gives values permanent registers, and returns those registers. All that depends on the unknowns has the
    // stage `Curve`, so this one program computes every output that is not a constant or an unknown.
    let outputs = assembler.keep(outputs);
    let program = assembler.program(Stage::Curve, Goal::KeptValues);
    let unknowns = assembler.keep(unknowns);

    let mut machine = Machine::new(assembler.registers(), &assembler.constants());
    machine.write(&unknowns, point);
    machine.run(&program);
    Execution {
        outputs: machine.read(&outputs),
        operations: program.iter().map(|instruction| instruction.operation).collect(),
        registers: assembler.registers(),
    }
}

/// An expression's value at `point`, followed by its partial derivatives.
fn value_and_gradient(point: &[f64], expression: impl FnOnce(&mut Graph, &[Value]) -> Value) -> Vec<f64> {
    let mut graph = Graph::default();
    let unknowns = graph.unknowns(point.len());
    let result = expression(&mut graph, &unknowns);
    let zero = graph.constant(0.0);
    let one = graph.constant(1.0);
    // Reverse-mode differentiation, seeded with ∂result/∂result = 1. It maps each unknown that it reaches to the
    // expression of its partial derivative.
    let adjoints = graph.sweep_back(BTreeMap::from([(result, one)]), Stage::Curve);

    let mut outputs = vec![result];
    outputs.extend(unknowns.iter().map(|unknown| *adjoints.get(unknown).unwrap_or(&zero)));
    execute(&graph, &unknowns, &outputs, point).outputs
}

#[test]
fn constants_are_folded() {
    let mut graph = Graph::default();
    let [three, four] = [3.0, 4.0].map(|number| graph.constant(number));
    let [nine, sixteen] = [three, four].map(|side| graph.multiply(side, side));
    let square = graph.add(nine, sixteen);
    let hypotenuse = graph.unary(Unary::Sqrt, square);
    assert_eq!(graph.number(hypotenuse), Some(5.0));
}

#[test]
fn neutral_operands_and_fixed_conditions_vanish() {
    let mut graph = Graph::default();
    let [x, y] = [graph.input(), graph.input()];
    let [zero, one] = [0.0, 1.0].map(|number| graph.constant(number));
    assert_eq!(graph.add(zero, x), x);
    assert_eq!(graph.subtract(x, zero), x);
    assert_eq!(graph.multiply(one, x), x);
    assert_eq!(graph.multiply(x, zero), zero);
    assert_eq!(graph.divide(x, one), x);
    assert_eq!(graph.select(one, x, y), x);
    assert_eq!(graph.select(zero, x, y), y);
    assert_eq!(graph.select(y, x, x), x);
}

#[test]
fn equal_expressions_share_a_node() {
    let mut graph = Graph::default();
    let [x, y] = [graph.input(), graph.input()];
    assert_ne!(x, y);
    assert_eq!(graph.add(x, y), graph.add(y, x));
    assert_eq!(graph.multiply(x, y), graph.multiply(y, x));
    assert_ne!(graph.subtract(x, y), graph.subtract(y, x));

    let [minus_x, minus_y] = [x, y].map(|value| graph.negative(value));
    let product = graph.multiply(x, y);
    assert_eq!(graph.negative(minus_x), x);
    assert_eq!(graph.add(x, minus_y), graph.subtract(x, y));
    assert_eq!(graph.add(minus_x, y), graph.subtract(y, x));
    assert_eq!(graph.subtract(x, minus_y), graph.add(x, y));
    assert_eq!(graph.multiply(minus_x, minus_y), product);
    assert_eq!(graph.multiply(minus_x, y), graph.negative(product));
    assert_eq!(graph.multiply(x, minus_y), graph.negative(product));
}

#[test]
fn unary_functions_have_their_textbook_values_and_derivatives() {
    let half_root_3 = 3f64.sqrt() / 2.0;
    // The function, x, f(x) and f′(x). At ln 2, sinh is 3/4, cosh is 5/4 and tanh is 3/5.
    let cases = [
        (Unary::Negative, 3.0, -3.0, -1.0),
        (Unary::Reciprocal, 4.0, 0.25, -1.0 / 16.0),
        (Unary::Abs, -3.0, 3.0, -1.0),
        (Unary::Abs, 0.0, 0.0, 0.0),
        (Unary::Abs, 3.0, 3.0, 1.0),
        (Unary::Sqrt, 9.0, 3.0, 1.0 / 6.0),
        (Unary::Exp, LN_2, 2.0, 2.0),
        (Unary::Ln, E, 1.0, 1.0 / E),
        (Unary::Ln1p, 1.0, LN_2, 0.5),
        (Unary::Sin, FRAC_PI_6, 0.5, half_root_3),
        (Unary::Cos, FRAC_PI_3, 0.5, -half_root_3),
        (Unary::Sinh, LN_2, 0.75, 1.25),
        (Unary::Cosh, LN_2, 1.25, 0.75),
        (Unary::Tanh, LN_2, 0.6, 16.0 / 25.0),
        (Unary::Asinh, 0.75, LN_2, 4.0 / 5.0),
        (Unary::Acosh, 1.25, LN_2, 4.0 / 3.0),
        (Unary::Atanh, 0.6, LN_2, 25.0 / 16.0),
        (Unary::Floor, -2.5, -3.0, 0.0),
        (Unary::Round, 2.5, 2.0, 0.0),
    ];
    for (function, x, value, derivative) in cases {
        println!("{function:?} at {x}");
        assert_all_close(&value_and_gradient(&[x], |graph, x| graph.unary(function, x[0])), &[value, derivative]);
    }
}

#[test]
fn binary_functions_have_their_textbook_values_and_derivatives() {
    let root_3 = 3f64.sqrt();
    // The function, its arguments, and its value followed by both partial derivatives.
    let cases = [
        (Binary::Add, [2.0, 3.0], [5.0, 1.0, 1.0]),
        (Binary::Subtract, [2.0, 3.0], [-1.0, 1.0, -1.0]),
        (Binary::Multiply, [2.0, 3.0], [6.0, 3.0, 2.0]),
        (Binary::Atan2, [1.0, root_3], [FRAC_PI_6, root_3 / 4.0, -0.25]),
        (Binary::Atan2, [1.0, -1.0], [3.0 * FRAC_PI_4, -0.5, -0.5]),
        (Binary::Power, [2.0, 3.0], [8.0, 12.0, 8.0 * LN_2]),
        (Binary::Less, [2.0, 2.0], [0.0, 0.0, 0.0]),
        (Binary::AtMost, [2.0, 2.0], [1.0, 0.0, 0.0]),
    ];
    for (function, point, expected) in cases {
        println!("{function:?} at {point:?}");
        assert_all_close(&value_and_gradient(&point, |graph, x| graph.binary(function, x[0], x[1])), &expected);
    }
}

#[test]
fn a_fixed_power_of_a_negative_base_has_a_finite_derivative() {
    // The derivative with respect to the exponent contains ln(−2), which is NaN, and must not reach the result.
    let cube = |graph: &mut Graph, x: &[Value]| {
        let three = graph.constant(3.0);
        graph.binary(Binary::Power, x[0], three)
    };
    assert_all_close(&value_and_gradient(&[-2.0], cube), &[-8.0, 12.0]);
}

#[test]
fn only_the_selected_branch_gets_a_derivative() {
    let minimum = |graph: &mut Graph, x: &[Value]| {
        let is_less = graph.binary(Binary::Less, x[0], x[1]);
        graph.select(is_less, x[0], x[1])
    };
    assert_all_close(&value_and_gradient(&[2.0, 3.0], minimum), &[2.0, 1.0, 0.0]);
    assert_all_close(&value_and_gradient(&[5.0, 3.0], minimum), &[3.0, 0.0, 1.0]);
}

/// A linear congruential generator, with Knuth's MMIX constants.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        // The low bits of such a generator have short periods, so only the high bits are used.
        (self.0 >> 33) as usize % bound
    }
}

const VARIABLES: usize = 3;

/// An expression in a graph, with its value and gradient by direct evaluation in forward mode.
#[derive(Clone, Copy)]
struct Dual {
    node: Value,
    value: f64,
    gradient: [f64; VARIABLES],
}

/// Applies a random operation to `a` and `b`.
fn random_operation(graph: &mut Graph, random: &mut Random, a: Dual, b: Dual) -> Dual {
    // The partial derivatives are those with respect to `a` and `b`.
    let (node, value, partials) = match random.below(8) {
        0 => (graph.add(a.node, b.node), a.value + b.value, [1.0, 1.0]),
        1 => (graph.subtract(a.node, b.node), a.value - b.value, [1.0, -1.0]),
        2 | 3 => (graph.multiply(a.node, b.node), a.value * b.value, [b.value, a.value]),
        4 => (graph.negative(a.node), -a.value, [-1.0, 0.0]),
        5 => (graph.unary(Unary::Sin, a.node), a.value.sin(), [a.value.cos(), 0.0]),
        6 => {
            let denominator = graph.unary(Unary::Cosh, b.node);
            let quotient = a.value / b.value.cosh();
            (graph.divide(a.node, denominator), quotient, [1.0 / b.value.cosh(), -quotient * b.value.tanh()])
        }
        _ => {
            // No expression comes within rounding of this threshold, so both evaluations take the same branch.
            let threshold = 0.123_456_7;
            let bound = graph.constant(threshold);
            let condition = graph.binary(Binary::Less, a.node, bound);
            let node = graph.select(condition, a.node, b.node);
            if a.value < threshold { (node, a.value, [1.0, 0.0]) } else { (node, b.value, [0.0, 1.0]) }
        }
    };
    let gradient = std::array::from_fn(|k| partials[0] * a.gradient[k] + partials[1] * b.gradient[k]);
    Dual { node, value, gradient }
}

#[test]
fn random_expressions_agree_with_direct_evaluation() {
    for seed in 0..500 {
        let mut random = Random(seed);
        // Each coordinate is a multiple of 0.001 between −1 and 1.
        let point: [f64; VARIABLES] = std::array::from_fn(|_| random.below(2001) as f64 / 1000.0 - 1.0);
        let mut expected = Vec::new();
        let actual = value_and_gradient(&point, |graph, unknowns| {
            let mut pool = Vec::new();
            for (variable, (&node, &value)) in unknowns.iter().zip(&point).enumerate() {
                pool.push(Dual { node, value, gradient: std::array::from_fn(|k| f64::from(k == variable)) });
            }
            // The first three constants trigger the simplification rules.
            for value in [0.0, 1.0, -1.0, 0.75] {
                pool.push(Dual { node: graph.constant(value), value, gradient: [0.0; VARIABLES] });
            }
            while pool.len() < 60 {
                let a = pool[random.below(pool.len())];
                let b = pool[random.below(pool.len())];
                let result = random_operation(graph, &mut random, a, b);
                // Large values are discarded, so that rounding errors stay within the tolerance.
                if result.value.abs() < 10.0 {
                    pool.push(result);
                }
            }

            // Only the last expressions are summed, so that the earlier ones include both temporaries and dead code.
            let terms = &pool[40..];
            expected.push(terms.iter().map(|term| term.value).sum());
            expected.extend((0..VARIABLES).map(|k| terms.iter().map(|term| term.gradient[k]).sum::<f64>()));
            let zero = graph.constant(0.0);
            terms.iter().fold(zero, |sum, term| graph.add(sum, term.node))
        });
        println!("seed {seed}");
        assert_all_close(&actual, &expected);
    }
}

#[test]
fn a_product_is_fused_only_if_nothing_else_needs_it() {
    let mut graph = Graph::default();
    let x = graph.unknowns(3);
    let product = graph.multiply(x[0], x[1]);
    let sum = graph.add(product, x[2]);
    let difference = graph.subtract(product, x[2]);
    let reversed = graph.subtract(x[2], product);

    let check = |outputs: &[Value], expected: &[f64], operations: &[Operation]| {
        // At this point the product is 2 × 3 = 6, and the third unknown is 10.
        let execution = execute(&graph, &x, outputs, &[2.0, 3.0, 10.0]);
        assert_eq!(execution.outputs, expected);
        assert_eq!(execution.operations, operations);
    };
    check(&[sum], &[16.0], &[Operation::MultiplyAdd]);
    check(&[difference], &[-4.0], &[Operation::MultiplySubtract]);
    check(&[reversed], &[4.0], &[Operation::SubtractProduct]);
    check(&[sum, product], &[16.0, 6.0], &[Operation::Multiply, Operation::Add]);
    check(&[sum, difference], &[16.0, -4.0], &[Operation::Multiply, Operation::Add, Operation::Subtract]);
}

#[test]
fn a_chain_of_operations_reuses_one_temporary() {
    // Horner's rule for 1 + x + … + x¹⁰⁰, which is (1 − x¹⁰¹) / (1 − x).
    let mut graph = Graph::default();
    let x = graph.unknowns(1);
    let one = graph.constant(1.0);
    let mut sum = one;
    for _ in 0..100 {
        let product = graph.multiply(sum, x[0]);
        sum = graph.add(product, one);
    }

    let execution = execute(&graph, &x, &[sum], &[0.9]);
    assert_close(execution.outputs[0], (1.0 - 0.9f64.powi(101)) / 0.1);
    assert_eq!(execution.operations.len(), 100);
    assert_eq!(execution.registers, 4, "x, the constant 1, the result and one temporary");
}

/// Records `body` as a function of `arguments` numbers with one output.
fn function(arguments: usize, body: impl FnOnce(&mut Graph, &[Value]) -> Value) -> Function {
    let mut graph = Graph::default();
    let inputs: Vec<Value> = (0..arguments).map(|_| graph.input()).collect();
    let output = body(&mut graph, &inputs);
    graph.into_function(inputs, vec![output])
}

/// The positive numbers with the distance `|ln(b / a)|`. The logarithm maps them isometrically to the real line.
fn positive_numbers() -> Formulas {
    // exp(x, v) = x e^(v / x)
    let exp = function(2, |graph, arguments| {
        let relative_step = graph.divide(arguments[1], arguments[0]);
        let growth = graph.unary(Unary::Exp, relative_step);
        graph.multiply(arguments[0], growth)
    });
    // geodesic(a, b, t) = a (b / a)^t
    let geodesic = function(3, |graph, arguments| {
        let ratio = graph.divide(arguments[1], arguments[0]);
        let growth = graph.binary(Binary::Power, ratio, arguments[2]);
        graph.multiply(arguments[0], growth)
    });
    let squared_distance = function(2, |graph, arguments| {
        let ratio = graph.divide(arguments[1], arguments[0]);
        let log = graph.unary(Unary::Ln, ratio);
        graph.multiply(log, log)
    });
    Formulas { coordinates: 1, dimension: 1, exp, geodesic, squared_distance }
}

struct Observation {
    time: f64,
    weight: f64,
    /// The normal coordinate `ln(y / anchor)` of the observation `y`.
    coordinate: f64,
}

const OBSERVATIONS: [Observation; 4] = [
    Observation { time: 0.0, weight: 2.0, coordinate: 0.3 },
    Observation { time: 0.25, weight: 1.0, coordinate: -0.4 },
    Observation { time: 0.7, weight: 0.5, coordinate: 0.9 },
    Observation { time: 1.0, weight: 3.0, coordinate: 0.1 },
];

/// The misfit `Σ weight × dist²` of `OBSERVATIONS`, followed by its gradient. It runs the tape's programs as a solver
/// would. `charts` has the *anchor* (the origin of the observations' normal coordinates), and then the control points'
/// own origins, or *base points*, if there are any. Each is followed by its unit tangent vector.
fn run_tape(tape: &Tape, charts: &[f64], unknowns: &[f64]) -> Vec<f64> {
    let mut machine = Machine::new(tape.registers, &tape.constants);
    // `for_row` computes what depends on the charts alone, and `for_curve` what depends also on the unknowns.
    machine.write(&tape.charts, charts);
    machine.run(&tape.for_row);
    machine.write(&tape.unknowns, unknowns);
    machine.run(&tape.for_curve);
    machine.write(&tape.sums, &vec![0.0; tape.sums.len()]);
    for Observation { time, weight, coordinate } in OBSERVATIONS {
        machine.write(&tape.coordinates, &[coordinate]);
        machine.run(&tape.embed);
        let point = machine.read(&tape.embedded);
        machine.write(&tape.observation, &point);
        machine.write(&[tape.time, tape.weight], &[time, weight]);
        // Both programs add this observation to the sums. `for_start` is the shortcut for t = 0.
        machine.run(if time == 0.0 { &tape.for_start } else { &tape.for_slot });
    }
    // `closing` turns the sums into the gradient. The first sum is the misfit.
    machine.run(&tape.closing);
    [machine.read(&tape.sums[..1]), machine.read(&tape.gradient)].concat()
}

#[test]
fn a_tape_on_the_positive_numbers_is_least_squares_in_the_logarithms() {
    let anchor = 2.0;
    let unknowns = [0.2, -0.5, 0.4, 0.1];
    // Control point i is `base_points[i] × exp(unknowns[i])`. The observations are given relative to `anchor`.
    for (has_bases, base_points) in [(false, [anchor; 4]), (true, [1.5, 3.0, 0.5, 2.5])] {
        // A chart is a point followed by its unit tangent vector. The unit tangent at x is x, so a chart is `[x, x]`.
        let mut charts = vec![anchor; 2];
        if has_bases {
            charts.extend(base_points.iter().flat_map(|&base| [base, base]));
        }

        // The expected values are those of a cubic Bézier curve in the logarithms.
        let mut misfit = 0.0;
        let mut gradient = [0.0; 4];
        for Observation { time: t, weight, coordinate } in OBSERVATIONS {
            let s = 1.0 - t;
            let bernstein = [s * s * s, 3.0 * s * s * t, 3.0 * s * t * t, t * t * t];
            let fitted: f64 = (0..4).map(|i| bernstein[i] * (f64::ln(base_points[i]) + unknowns[i])).sum();
            let residual = fitted - (f64::ln(anchor) + coordinate);
            misfit += weight * residual * residual;
            for (partial, basis_value) in gradient.iter_mut().zip(bernstein) {
                *partial += 2.0 * weight * residual * basis_value;
            }
        }

        let tape = Tape::new(&positive_numbers(), unknowns.len(), has_bases).unwrap();
        let actual = run_tape(&tape, &charts, &unknowns);
        assert_close(actual[0], misfit);
        assert_all_close(&actual[1..], &gradient);
    }
}

#[test]
fn a_curve_with_too_many_geodesics_gets_no_tape() {
    // De Casteljau's triangle on 1,000 points has 499,500 geodesics, and a tape's graph may have only 400,000 nodes.
    let has_bases = false;
    assert!(Tape::new(&positive_numbers(), 1000, has_bases).is_none());
}

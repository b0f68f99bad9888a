// The ridge objective F(v) = data term + (v − m)ᵀ P (v − m), as both GPU solvers see it. The unknowns v
// describe a curve's control points, m is their prior mean, and P is the penalty matrix.
//
// They work in whitened coordinates z, with v = start + L z. L is chosen so that half of F's Hessian in z would be the
// identity in a flat space. The buffer `numbers` begins with √w for each part (factor of the product manifold), where
// w is the weight of that part's squared distances. `plus(a, s, b)` is a + s b.

{% set is_solver = true %}
{% include "data_term" %}

struct Output {
    correction: Vector,
    stop: f32,
    steps: f32,
    gradient_norm: f32,
    damping: f32,
}

@group(0) @binding(2) var<storage, read_write> outputs: array<Output>;
// The lower triangular matrix L.
var<private> root: Triangle;
// The whitened penalty LᵀPL.
var<private> penalty: Triangle;

// What is known of F at one z.
struct Evaluation {
    // F, up to an additive constant.
    value: f32,
    // The magnitude of the terms in `value`, to which its rounding error is proportional.
    size: f32,
    // Half the gradient with respect to z.
    slope: Vector,
}

fn load(thread: u32) {
    task = tasks[thread];
    {% for k in range(entry(unknowns, 0)) %}
    root[{{ k }}] = numbers[task.system + {{ k }}];
    {% if has_prior %}penalty[{{ k }}] = numbers[task.system + {{ entry(unknowns, 0) + k }}];{% endif %}
    {% endfor %}
}

// The unknowns v = start + L z.
fn point(z: Vector) -> Vector {
    return plus(task.start, 1.0, lower_product(root, z));
}

// Adds the ridge penalty to a data term, and converts the gradient from v to z.
fn with_prior(term: Term, z: Vector) -> Evaluation {
    var here = Evaluation(term.value, 1.0 + term.value, scaled(0.5, upper_product(root, term.gradient)));
    {% if has_prior %}
    // `pull` is half the penalty's gradient at z, and `task.pull` is the same at z = 0. The penalty is quadratic, so it
    // has grown by (task.pull + pull) · z since the start.
    let pull = plus(task.pull, 1.0, symmetric_product(penalty, z));
    let prior = inner(plus(task.pull, 1.0, pull), z);
    here.value += prior;
    here.size += abs(prior);
    here.slope = plus(here.slope, 1.0, pull);
    {% endif %}
    return here;
}

// WGSL has no test for NaN or infinity. Both fail this comparison.
fn is_finite(here: Evaluation) -> bool {
    return here.size + inner(here.slope, here.slope) < 1e30;
}

// Whether a step in z changes no unknown by more than the tolerance, in units of 1 / √w.
fn is_short(step: Vector) -> bool {
    let change = lower_product(root, step);
    var longest = 0.0;
    {% for part in parts %}{% set index = loop.index0 %}
    {% for first in range(part.offset, unknowns, dimension) %}{% for k in range(first, first + part.dimension) %}
    longest = max(longest, abs(change[{{ k }}]) * numbers[{{ index }}]);
    {% endfor %}{% endfor %}
    {% endfor %}
    return longest <= task.tolerance;
}

// The norm of the gradient g with respect to v, each entry divided by √w. Back substitution solves Lᵀ g = 2 slope.
fn gradient_norm(slope: Vector) -> f32 {
    var gradient = scaled(2.0, slope);
    {% for i in range(unknowns) | reverse %}
    gradient[{{ i }}] /= root[{{ entry(i, i) }}];
    {% for k in range(i) %}
    gradient[{{ k }}] -= root[{{ entry(i, k) }}] * gradient[{{ i }}];
    {% endfor %}
    {% endfor %}
    {% for part in parts %}{% set index = loop.index0 %}
    {% for first in range(part.offset, unknowns, dimension) %}{% for k in range(first, first + part.dimension) %}
    gradient[{{ k }}] /= numbers[{{ index }}];
    {% endfor %}{% endfor %}
    {% endfor %}
    return sqrt(inner(gradient, gradient));
}

fn output(z: Vector, here: Evaluation, stop: f32, steps: u32, damping: f32) -> Output {
    return Output(lower_product(root, z), stop, f32(steps), gradient_norm(here.slope), damping);
}

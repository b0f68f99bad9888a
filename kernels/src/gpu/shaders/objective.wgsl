// What both solvers share: F in the coordinates z of v = start + L z, where half its flat Hessian is the identity.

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
// L
var<private> root: Triangle;
// LᵀPL
var<private> penalty: Triangle;

// What is known of F at one z.
struct Evaluation {
    // Up to a constant.
    value: f32,
    // The size of the terms in the value, to which its rounding is proportional.
    size: f32,
    // Half the gradient by z.
    slope: Vector,
}

fn load(thread: u32) {
    task = tasks[thread];
    {% for k in range(entry(unknowns, 0)) %}
    root[{{ k }}] = numbers[task.system + {{ k }}];
    {% if has_prior %}penalty[{{ k }}] = numbers[task.system + {{ entry(unknowns, 0) + k }}];{% endif %}
    {% endfor %}
}

fn point(z: Vector) -> Vector {
    return plus(task.start, 1.0, lower_product(root, z));
}

fn with_prior(term: Term, z: Vector) -> Evaluation {
    var here = Evaluation(term.value, 1.0 + term.value, scaled(0.5, upper_product(root, term.gradient)));
    {% if has_prior %}
    let pull = plus(task.pull, 1.0, symmetric_product(penalty, z));
    let prior = inner(plus(task.pull, 1.0, pull), z);
    here.value += prior;
    here.size += abs(prior);
    here.slope = plus(here.slope, 1.0, pull);
    {% endif %}
    return here;
}

fn is_finite(here: Evaluation) -> bool {
    return here.size + inner(here.slope, here.slope) < 1e30;
}

// Whether a step in z changes no unknown by more than the tolerance, in units of its part's spread 1 / √w.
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

// The norm of the gradient by v, each entry divided by √w. That gradient solves Lᵀ g = 2 slope.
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

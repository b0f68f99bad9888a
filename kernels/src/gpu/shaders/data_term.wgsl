// The buffers of the ridge kernels, and the least-squares data term Σ w dist²(y, p(t)) of one thread's Bézier curve p.
//
// This is a Jinja template. A slot is one observation, and a part is one factor of the product manifold.

{% include "elementary" %}
{% include "vectors" %}

// The status codes that a thread reports.
const CONVERGED = 1.0;
const UNFINISHED = 2.0;
const FAILED = 3.0;
// A slot has its time, and then each part's weight and coordinates.
const SLOT_WORDS = {{ 1 + dimension + parts | length }}u;
// `misfit_i` is the data term of part i. For finite differences it can move the observations along one axis. This value
// of its argument `axis` leaves them where they are.
const NO_AXIS = -1;

// One thread's work. `charts`, `first_slot` and `system` are positions in the buffer `numbers`. They locate the points
// and tangent frames in which the curve's observations are given, its first observation, and its preconditioner.
struct Task {
    charts: u32,
    first_slot: u32,
    slots: u32,
    most_steps: u32,
    start: Vector,
    {% if is_solver %}
    system: u32,
    tolerance: f32,
    damping: f32,
    {% if has_prior %}
    // Half the ridge penalty's gradient at the start, in the whitened coordinates z of objective.wgsl.
    pull: Vector,
    {% endif %}
    {% endif %}
}

// A value of the data term, with its gradient with respect to the unknowns.
struct Term {
    value: f32,
    gradient: Vector,
}

@group(0) @binding(0) var<storage, read> tasks: array<Task>;
@group(0) @binding(1) var<storage, read> numbers: array<f32>;
var<private> task: Task;

{% for part in parts %}
{% set index = loop.index0 %}
{% include "misfit" %}
{% endfor %}

fn sum(a: Term, b: Term) -> Term {
    return Term(a.value + b.value, plus(a.gradient, 1.0, b.gradient));
}

// The sum of all parts' data terms over all the task's slots, for the curve with unknowns `v`.
fn data_term(v: Vector) -> Term {
    var term = Term();
    {% for index in range(parts | length) %}
    term = sum(term, misfit_{{ index }}(v, 0u, task.slots, NO_AXIS, 0.0));
    {% endfor %}
    return term;
}

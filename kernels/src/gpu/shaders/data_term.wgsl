// A thread's task, and its data term Σ w dist²(y, p(t)).

{% include "elementary" %}
{% include "vectors" %}

const CONVERGED = 1.0;
const UNFINISHED = 2.0;
const FAILED = 3.0;
const SLOT_WORDS = {{ 1 + dimension + parts | length }}u;
const NO_AXIS = -1;

// Places are positions in `numbers`.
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
    // Half the prior's gradient by z, at the start.
    pull: Vector,
    {% endif %}
    {% endif %}
}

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

fn data_term(v: Vector) -> Term {
    var term = Term();
    {% for index in range(parts | length) %}
    term = sum(term, misfit_{{ index }}(v, 0u, task.slots, NO_AXIS, 0.0));
    {% endfor %}
    return term;
}

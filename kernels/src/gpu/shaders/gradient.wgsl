// A kernel that evaluates the least-squares data term and its gradient once per thread, at the task's starting point.
// The host uses it to minimise curves with too many observations for one thread.

{% set is_solver = false %}
{% include "data_term" %}

struct Output {
    term_gradient: Vector,
    value: f32,
    stop: f32,
}

@group(0) @binding(2) var<storage, read_write> outputs: array<Output>;

@compute @workgroup_size({{ workgroup }})
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x < arrayLength(&outputs) {
        task = tasks[id.x];
        let term = data_term(task.start);
        // This kernel takes no steps. The status CONVERGED only shows the host that the thread has run.
        outputs[id.x] = Output(term.gradient, term.value, CONVERGED);
    }
}

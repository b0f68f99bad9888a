// The mean outputs of an ensemble of multilayer perceptrons, with one thread per input row. This is a Jinja template.
//
// Inputs and outputs are stored by columns. Hidden units are handled in groups of four, and `at` is the position of the
// next weights to read.

@group(0) @binding(0) var<storage, read> weights: array<vec4f>;
@group(0) @binding(1) var<storage, read> inputs: array<f32>;
@group(0) @binding(2) var<storage, read_write> outputs: array<f32>;

// A smooth ReLU (squareplus), lowered to pass through 0.
fn activation(x: vec4f) -> vec4f {
    return (sqrt(x * x + {{ knee }}) + x) * 0.5 - {{ knee }};
}

@compute @workgroup_size({{ workgroup }})
fn main(@builtin(global_invocation_id) id: vec3u) {
    let rows = arrayLength(&outputs) / {{ outputs + 1 }};
    let row = id.x;
    if row >= rows {
        return;
    }
    // `sums0`, `sums1`, … hold the current hidden layer before its activation, four units each.
    var at = 0u;
    for (var network = 0u; network < {{ networks }}; network++) {
        {% for group in range(groups) %}
        var sums{{ group }} = weights[at + {{ group }}];
        {% endfor %}
        at += {{ groups }};
        for (var k = 0u; k < {{ inputs }}; k++) {
            let input = inputs[k * rows + row];
            {% for group in range(groups) %}
            sums{{ group }} += weights[at + {{ group }}] * input;
            {% endfor %}
            at += {{ groups }};
        }

        for (var layer = 1u; layer < {{ hidden_layers }}; layer++) {
            {% for group in range(groups) %}
            let below{{ group }} = activation(sums{{ group }});
            sums{{ group }} = weights[at + {{ group }}];
            {% endfor %}
            {% for k in range(4 * groups) %}{% for group in range(groups) %}
            sums{{ group }} += weights[at + {{ (k + 1) * groups + group }}] * below{{ k // 4 }}[{{ k % 4 }}];
            {% endfor %}{% endfor %}
            at += {{ (4 * groups + 1) * groups }};
        }

        {% for group in range(groups) %}
        let top{{ group }} = activation(sums{{ group }});
        {% endfor %}
        for (var k = 0u; k < {{ outputs }}; k++) {
            var sum = weights[at].x;
            {% for group in range(groups) %}
            sum += dot(weights[at + {{ group + 1 }}], top{{ group }});
            {% endfor %}
            outputs[k * rows + row] += sum / {{ networks }};
            at += {{ groups + 1 }};
        }
    }
    // This last column shows the host that the thread has run.
    outputs[{{ outputs }} * rows + row] = 1.0;
}

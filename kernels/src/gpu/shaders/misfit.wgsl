{# The data term of one part (a factor of the product manifold), built from its tape: generated straight-line code on
   the variables r0, r1, …. This template is included with `part` and its `index`. A slot is one observation. -#}
{% set tape = part.tape %}
{% set weight_field = 1 + part.offset + index %}

fn weight_{{ index }}(slot: u32) -> f32 {
    return numbers[task.first_slot + slot * SLOT_WORDS + {{ weight_field }}];
}

// The weighted squared distances from the curve with unknowns `v` to the slots in `first_slot..end_slot`, and their
// gradient. For finite differences, each observation is first moved by `nudge` along `axis`.
fn misfit_{{ index }}(v: Vector, first_slot: u32, end_slot: u32, axis: i32, nudge: f32) -> Term {
    {% for register in range(tape.registers) %}var r{{ register }} = 0.0; {% endfor %}
    {{ tape.for_row }}
    {% for register in tape.unknowns %}
    {{ register }} = v[{{ loop.index0 // part.dimension * dimension + part.offset + loop.index0 % part.dimension }}];
    {% endfor %}
    {{ tape.for_curve }}

    for (var slot = first_slot; slot < end_slot; slot++) {
        let at = task.first_slot + slot * SLOT_WORDS;
        {{ tape.time }} = numbers[at];
        {{ tape.weight }} = weight_{{ index }}(slot);
        if {{ tape.weight }} > 0.0 {
            {% for register in tape.coordinates %}
            {{ register }} = numbers[at + {{ weight_field + loop.index }}] + select(0.0, nudge, axis == {{ loop.index0 }});
            {% endfor %}
            {{ tape.embed }}
            {% for register in tape.observation %}
            {{ register }} = {{ tape.embedded[loop.index0] }};
            {% endfor %}
            if {{ tape.time }} == 0.0 {
                {{ tape.for_start }}
            } else {
                {{ tape.for_slot }}
            }
        }
    }

    {{ tape.closing }}
    var term = Term({{ tape.misfit }}, Vector());
    {% for register in tape.gradient %}
    term.gradient[{{ loop.index0 // part.dimension * dimension + part.offset + loop.index0 % part.dimension }}] = {{ register }};
    {% endfor %}
    return term;
}

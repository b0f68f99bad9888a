// Minimises the ridge objective F by the Levenberg-Marquardt method, with Nielsen's rule for the damping. It works in
// the whitened coordinates z of objective.wgsl, where `slope` is half the gradient.
//
// Let p be the curve's point at the time of an observation y with weight w, and J = dp/dv its Jacobian with respect to
// the unknowns v. J comes from finite differences in y. The term w dist²(y, p) has the gradient −2w Jᵀ Log_p y, so
// moving y by ε along axis k changes the gradient by −2wε times row k of J. An error in J slows convergence, but does
// not move the minimum.
//
// A gain is a decrease of F. A part is one factor of the product manifold, and `numbers[i]` is √w for part i. `root` is
// the matrix L in v = start + L z, and `plus(a, s, b)` is a + s b.

{% include "objective" %}

const FIRST_DAMPING = 1e-6;
const LEAST_DAMPING = 1e-12;
const MOST_DAMPING = 1e6;
// A change of F below this fraction of its magnitude may be rounding error. The gain is then estimated from the slopes
// at both ends of the step.
const ROUNDING = 1e-4;
// A predicted gain below this fraction of F's magnitude counts as rounding error, once the slope has not shrunk for
// PATIENCE steps.
const ROUNDING_FLOOR = 1e-7;
const PATIENCE = 3u;
// At convergence, |slope|² must be below this fraction of F's magnitude. In a flat space |slope|² is the gain that is
// still possible. In a curved space it is only a rough guide to that gain.
const SMALL_GAIN = 1e-6;
// The finite-difference step ε is a part's typical distance 1 / √w. On a curved part it is at most this bound.
const LARGEST_NUDGE = 0.1;

struct Linearisation {
    at: Evaluation,
    // The Gauss-Newton approximation of half the Hessian in z.
    normal: Triangle,
}

fn linearise(z: Vector) -> Linearisation {
    let v = point(z);
    var total = Term();
    var normal = penalty;
    {% for part in parts %}{% set index = loop.index0 %}
    for (var slot = 0u; slot < task.slots; slot++) {
        let weight = weight_{{ index }}(slot);
        let spread = 1.0 / numbers[{{ index }}];
        let nudge = {% if part.is_flat %}spread{% else %}min(spread, LARGEST_NUDGE){% endif %};
        var plain = Term();
        for (var axis = NO_AXIS; axis < {{ part.dimension }} && weight > 0.0; axis++) {
            let term = misfit_{{ index }}(v, slot, slot + 1, axis, nudge);
            if axis == NO_AXIS {
                plain = term;
                total = sum(total, term);
                continue;
            }
            let change = plus(term.gradient, -1.0, plain.gradient);
            let row = upper_product(root, scaled(0.5 / (nudge * sqrt(weight)), change));
            {% for i in range(unknowns) %}{% for k in range(i + 1) %}
            normal[{{ entry(i, k) }}] += row[{{ i }}] * row[{{ k }}];
            {% endfor %}{% endfor %}
        }
    }
    {% endfor %}
    return Linearisation(with_prior(total, z), normal);
}

// Solves (normal + damping × D) step = −slope by Gaussian elimination. D is the diagonal of LᵀWL, so the damping
// penalises the weighted distance that the control points move.
fn damped_step(here: Linearisation, damping: f32) -> Vector {
    var matrix = here.normal;
    var step = scaled(-1.0, here.at.slope);
    {% for part in parts %}{% set index = loop.index0 %}
    {% for first in range(part.offset, unknowns, dimension) %}{% for i in range(first, first + part.dimension) %}
    {% for k in range(i + 1) %}
    matrix[{{ entry(k, k) }}] += damping * square(root[{{ entry(i, k) }}] * numbers[{{ index }}]);
    {% endfor %}
    {% endfor %}{% endfor %}
    {% endfor %}

    {% for pivot in range(unknowns) %}{% for i in range(pivot + 1, unknowns) %}
    {
        let factor = matrix[{{ entry(i, pivot) }}] / matrix[{{ entry(pivot, pivot) }}];
        step[{{ i }}] -= factor * step[{{ pivot }}];
        {% for k in range(pivot + 1, i + 1) %}
        matrix[{{ entry(i, k) }}] -= factor * matrix[{{ entry(k, pivot) }}];
        {% endfor %}
    }
    {% endfor %}{% endfor %}
    {% for i in range(unknowns) | reverse %}
    step[{{ i }}] /= matrix[{{ entry(i, i) }}];
    {% for k in range(i) %}
    step[{{ k }}] -= matrix[{{ entry(i, k) }}] * step[{{ i }}];
    {% endfor %}
    {% endfor %}
    return step;
}

fn square(x: f32) -> f32 {
    return x * x;
}

@compute @workgroup_size({{ workgroup }})
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&outputs) {
        return;
    }
    load(id.x);
    var z = Vector();
    var here = Linearisation();
    var step = Vector();
    var predicted_gain = 0.0;
    var damping = select(FIRST_DAMPING, task.damping, task.damping > 0.0);
    var growth = 2.0;
    var least_slope_square = 1e30;
    var stagnant_steps = 0u;
    var stop = UNFINISHED;
    var steps = 0u;
    // The first iteration only evaluates the start. It is part of the loop so that the long generated code of the data
    // term has one call site, and is inlined only once.
    loop {
        let trial = plus(z, 1.0, step);
        let there = linearise(trial);
        var is_accepted = is_finite(there.at);
        if steps > 0 {
            var gain = here.at.value - there.at.value;
            if abs(gain) <= ROUNDING * here.at.size {
                gain = -inner(plus(here.at.slope, 1.0, there.at.slope), step);
            }
            let ratio = gain / predicted_gain;
            is_accepted = is_accepted && predicted_gain > 0.0 && ratio > 1e-4;
            if is_accepted {
                let excess = 2.0 * ratio - 1.0;
                damping = max(damping * max(1.0 - excess * excess * excess, 0.1), LEAST_DAMPING);
                growth = 2.0;
            } else {
                damping *= growth;
                growth *= 2.0;
            }
        } else if !is_accepted {
            stop = FAILED;
            break;
        }
        if is_accepted {
            z = trial;
            here = there;
        }

        step = damped_step(here, damping);
        predicted_gain = -inner(plus(symmetric_product(here.normal, step), 2.0, here.at.slope), step);
        let slope_square = inner(here.at.slope, here.at.slope);
        stagnant_steps = select(stagnant_steps + 1, 0u, slope_square < 0.8 * least_slope_square);
        least_slope_square = select(least_slope_square, slope_square, stagnant_steps == 0);
        let is_at_floor = stagnant_steps >= PATIENCE && predicted_gain <= ROUNDING_FLOOR * here.at.size;
        // A step may be short only because it is damped, so the slope must be small too.
        if (is_short(step) || is_at_floor) && slope_square <= SMALL_GAIN * here.at.size {
            stop = CONVERGED;
            break;
        }
        if steps == task.most_steps || damping > MOST_DAMPING {
            break;
        }
        steps++;
    }
    outputs[id.x] = output(z, here.at, stop, steps, damping);
}

// Newton's method with the flat Hessian, for as long as each step at least halves the gradient.

{% include "objective" %}

// A squared slope below this share of F's size, which has stopped shrinking, is rounding.
const ROUNDING_FLOOR = 1e-9;

@compute @workgroup_size({{ workgroup }})
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&outputs) {
        return;
    }
    load(id.x);
    var z = Vector();
    var here = Evaluation();
    var stop = UNFINISHED;
    var steps = 0u;
    // The first round evaluates the start, so that the tapes are inlined only once.
    loop {
        let trial = plus(z, -1.0, here.slope);
        let there = with_prior(data_term(point(trial)), trial);
        let square = inner(here.slope, here.slope);
        if steps == 0 && !is_finite(there) {
            stop = FAILED;
            break;
        }
        if steps > 0 && !(is_finite(there) && inner(there.slope, there.slope) <= 0.25 * square) {
            stop = select(UNFINISHED, CONVERGED, square <= ROUNDING_FLOOR * here.size);
            break;
        }
        z = trial;
        here = there;
        if is_short(here.slope) {
            // The step that was found short is free, and gains digits.
            z = plus(z, -1.0, here.slope);
            stop = CONVERGED;
            break;
        }
        if steps == task.most_steps {
            break;
        }
        steps++;
    }
    outputs[id.x] = output(z, here, stop, steps, 0.0);
}

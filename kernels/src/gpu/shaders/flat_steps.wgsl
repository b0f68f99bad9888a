// Minimises the ridge objective F by the chord method: Newton steps with a fixed Hessian, here the one that F would
// have in a flat space. A thread stops as soon as a step fails to halve the gradient.
//
// It works in the whitened coordinates z of objective.wgsl, in which half that Hessian is the identity. So the step is
// simply minus `slope`, which is half the gradient with respect to z. `plus(a, s, b)` is a + s b.

{% include "objective" %}

// When a step fails, the thread has still converged if |slope|² is below this fraction of F's magnitude, because only
// rounding error is left.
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
    // The first iteration only evaluates the start. It is part of the loop so that the long generated code of the data
    // term has one call site, and is inlined only once.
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
            // The last step needs no evaluation, and still improves the solution.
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

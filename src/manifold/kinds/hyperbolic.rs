//! Hyperbolic space Hⁿ as the upper sheet of the hyperboloid `⟨x, x⟩ = −1`.
//!
//! The metric is the Minkowski product `⟨u, v⟩ = −u₀v₀ + u₁v₁ + …`, and the distance `θ` has `cosh θ = −⟨x, y⟩`.
//! Geodesics are unique. The only difficulty is numerical: coordinates grow like `e^θ` away from the origin, and cancel
//! in the product.
//!
//! In the formulas, `x` is the base point, `y` is the other point, and `u` and `v` are tangent vectors at `x`. `root`
//! is a square root that never returns exactly 0, so dividing by it is safe.

use crate::manifold::ops::{asinh, dot, fixed, identity, root, sinh};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, ROUNDING, Tensor, padded};
use crate::util::linalg;

/// The largest first coordinate `x₀` (the *height*) that is accepted. Rounding puts an error of about `ε x₀²` into
/// distances, where `ε` is the machine epsilon. At this height that error is about 1e-4.
const MAX_HEIGHT: f64 = 1e6;

/// Hⁿ.
pub(crate) struct Hyperbolic(pub usize);

impl Hyperbolic {
    /// The first coordinate, which Minkowski space calls time, and the remaining coordinates, which it calls space.
    fn split(&self, vector: Batch) -> (Batch, Batch) {
        (vector.clone().narrow(0, 0, 1), vector.narrow(0, 1, self.0))
    }

    fn minkowski(&self, u: Batch, v: Batch) -> Batch {
        let ((u_time, u_space), (v_time, v_space)) = (self.split(u), self.split(v));
        dot(u_space, v_space) - u_time * v_time
    }

    /// `sinh²(θ/2)`. For close points it is `⟨y − x, y − x⟩ / 4`. For far points that product cancels, and
    /// `(cosh θ − 1) / 2` is used instead.
    fn sinh_squared_of_half_distance(&self, point: Batch, other: Batch) -> Batch {
        let chord = other.clone() - point.clone();
        let from_cosh = (self.minkowski(point, other) + 1.0) * -0.5;
        let from_chord = self.minkowski(chord.clone(), chord) * 0.25;
        let is_far = fixed(&from_cosh).greater_elem(0.5);
        not_negative(from_chord.mask_where(is_far, from_cosh))
    }
}

/// `cosh x = 1 + 2 sinh²(x/2)`, which builds on a `sinh` that is accurate near 0 on any device.
fn cosh(x: Batch) -> Batch {
    sinh(x * 0.5).square() * 2.0 + 1.0
}

/// Replaces by 0 the squares that rounding has made negative.
fn not_negative(square: Batch) -> Batch {
    let negative = fixed(&square).lower_elem(0.0);
    square.mask_fill(negative, 0.0)
}

impl Manifold for Hyperbolic {
    fn name(&self) -> String {
        "hyperbolic".into()
    }

    fn dimension(&self) -> usize {
        self.0
    }

    fn coordinates(&self) -> usize {
        self.0 + 1
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        // The height that puts the other coordinates on the hyperboloid. The first value may differ from it by the
        // fraction `ROUNDING`, and is then replaced by it.
        let height = linalg::norm(&values[1..]).hypot(1.0);
        let excess = (values[0] - height).abs();
        if excess > ROUNDING * height {
            let reason = format!(
                "the first coordinate is {}, which is {excess:.4} from the hyperboloid's {height:.4}",
                values[0]
            );
            return Err(InvalidPoint::new(reason).in_column(0));
        }
        if height > MAX_HEIGHT {
            let reason = format!("the first coordinate is above {MAX_HEIGHT:e}, where distances are lost to rounding");
            return Err(InvalidPoint::new(reason).in_column(0));
        }
        point.copy_from_slice(values);
        point[0] = height;
        Ok(())
    }

    /// `cosh|v| x + sinh|v| v/|v|`
    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        let length = root(not_negative(self.minkowski(tangent.clone(), tangent.clone())));
        point * cosh(length.clone()) + tangent * (sinh(length.clone()) / length)
    }

    /// `θ (y − cosh θ x) / sinh θ`
    fn log(&self, point: Batch, other: Batch) -> Batch {
        let square = self.sinh_squared_of_half_distance(point.clone(), other.clone());
        let sinh_half = root(square.clone());
        // `θ / sinh θ` in half angles. Below, `2 square` is `cosh θ − 1`.
        let stretch = asinh(sinh_half.clone()) / (sinh_half * (square.clone() + 1.0).sqrt());
        (other - point.clone() - point * (square * 2.0)) * stretch
    }

    fn inner(&self, _: Batch, u: Batch, v: Batch) -> Batch {
        self.minkowski(u, v)
    }

    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        let square = self.sinh_squared_of_half_distance(point, other);
        let sinh_half = root(square.clone());
        // The distance is `2 asinh(sinh_half)`. `root` never returns exactly 0, so the factor `square / sinh_half²`
        // makes the result exactly 0 for equal points.
        square * (asinh(sinh_half.clone()) * 2.0 / sinh_half).square()
    }

    /// `cosh(s) m + sinh(s) c`, where `m` is the midpoint, `c` is the unit vector along `y − x`, and
    /// `s = (time − ½) θ`. The usual `exp(time × log)` would lose its digits far from the origin.
    fn geodesic(&self, point: Batch, other: Batch, time: Batch) -> Batch {
        let square = self.sinh_squared_of_half_distance(point.clone(), other.clone());
        let sinh_half = root(square.clone());
        let cosh_half = (square + 1.0).sqrt();
        let length = asinh(sinh_half.clone()) * (time * 2.0 - 1.0);
        let middle = (other.clone() + point.clone()) * (cosh(length.clone()) / cosh_half);
        (middle + (other - point) * (sinh(length) / sinh_half)) * 0.5
    }

    /// `u + ⟨y, u⟩ (x + y) / (1 + cosh θ)`
    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        let divisor = self.sinh_squared_of_half_distance(point.clone(), other.clone()) * 2.0 + 2.0;
        // `⟨y − x, u⟩` equals `⟨y, u⟩`, because `u` is tangent at `x`, and it cancels less for close points.
        let along = self.minkowski(other.clone() - point.clone(), tangent.clone());
        tangent + (point + other) * (along / divisor)
    }

    /// The coordinate axes at (1, 0, …), parallel transported along the geodesic to `point`. For a point `(x₀, r)`,
    /// axis `k` is `(rₖ, eₖ + rₖ r / (1 + x₀))`.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let (time, space) = self.split(point);
        let bend = (space.clone() / (time + 1.0)).unsqueeze_dim::<3>(1) * space.clone().unsqueeze_dim(0);
        Tensor::cat(vec![space.clone().unsqueeze_dim(1), bend + identity(self.0, &space)], 1)
    }

    fn has_continuous_frame(&self) -> bool {
        true
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        [0.0f64, 1e-7, -1.5].map(|distance| padded(&[distance.cosh(), distance.sinh()], self.0 + 1)).into()
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        [-1.0, 2.0].map(|height| padded(&[height], self.0 + 1)).into()
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Hyperbolic(self.0))
    }
}

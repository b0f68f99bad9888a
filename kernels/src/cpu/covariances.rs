//! The data term `Σ w dist²(y, p(t))` of a Bézier curve `p` of positive definite matrices under the affine-invariant
//! metric, and its gradient. Each SIMD lane holds a different curve, and a *slot* is the place of one observation `y`
//! in each curve. The observation has the time `t` and the weight `w`.
//!
//! The curve is evaluated by de Casteljau's algorithm. The gradient comes from a reverse sweep with adjoint Jacobi
//! fields (Bergmann and Gousenbourger, 2018). An *adjoint* is the gradient of the data term with respect to an
//! intermediate point.
//!
//! A point `X = F Fᵀ` is stored as its factor `F`, and a tangent vector `F E Fᵀ` as the symmetric matrix `E`. For a
//! geodesic from `a` to `b`, the singular vectors of `F_a⁻¹ F_b` give a parallel frame in which the Jacobi fields act
//! on each entry of `E` separately.
//!
//! Control point `i` is `B^½ exp(V) B^½`, where `B` is its fixed *base point* and the symmetric matrix `V` is unknown.
//! The *components* of a symmetric matrix are its upper triangle, with the entries off the diagonal multiplied by √2.
//!
//! A call of `out_of_line` only compiles its closure as a separate function, with its receiver's SIMD instructions.

use super::part_view::PartView;
use crate::PackedPart;
use crate::lanes::Lanes;
use crate::square::{Squares, add_components, gram, multiply, multiply_by_transpose, of_components};
use pulp::Simd;

type Matrix<S> = Vec<Lanes<S>>;

/// A point `F Fᵀ`, as `F`, `F⁻¹` and its adjoint.
#[derive(Clone)]
struct FactoredPoint<S: Simd> {
    factor: Matrix<S>,
    inverse: Matrix<S>,
    adjoint: Matrix<S>,
}

/// The eigendecomposition of a positive definite matrix: eigenvectors as rows, and half the logarithms of the
/// eigenvalues.
#[derive(Clone)]
struct Spectrum<S: Simd> {
    axes: Matrix<S>,
    half_logs: Vec<Lanes<S>>,
}

/// The geodesic from `a` to `b`, diagonalised by the singular value decomposition of `F_a⁻¹ F_b`.
#[derive(Clone)]
struct Geodesic<S: Simd> {
    /// The spectrum of `F_a⁻¹ b F_a⁻ᵀ`. Its axes are the left singular vectors.
    spectrum: Spectrum<S>,
    /// The right singular vectors, as rows.
    end_axes: Matrix<S>,
    /// The point `a`, with its factor rotated to the left singular vectors.
    start: FactoredPoint<S>,
}

/// The working storage for one part of the product manifold whose points are positive definite matrices.
pub(super) struct Covariances<'a, S: Simd> {
    /// For each control point, the matrices `B^½` and `B^-½` of its base point `B`. Empty if every base point is the
    /// identity.
    base_roots: &'a [f64],
    /// The operations on square matrices of this size.
    squares: Squares<S>,
    /// The spectrum of `exp(V)` for each control point.
    control_spectra: Vec<Spectrum<S>>,
    /// The points of de Casteljau's triangle, level after level. The control points come first.
    points: Vec<FactoredPoint<S>>,
    /// `geodesics[k]` leads from `points[k]` to `points[k + 1]`.
    geodesics: Vec<Geodesic<S>>,
    /// The factor `F` of each slot's observation.
    observations: Vec<Matrix<S>>,
    /// Scratch space for the spectrum of one observation, either by itself or relative to the point on the curve.
    residual: Spectrum<S>,
    scratch: [Matrix<S>; 3],
}

impl<'a, S: Simd> Covariances<'a, S> {
    pub fn new(zero: Lanes<S>, part: &PackedPart<'a>, size: usize, control_points: usize, slots: usize) -> Self {
        let squares = Squares::new(zero, size);
        let triangle = control_points * (control_points + 1) / 2;
        let point = FactoredPoint { factor: squares.matrix(), inverse: squares.matrix(), adjoint: squares.matrix() };
        let spectrum = Spectrum { axes: squares.matrix(), half_logs: squares.vector() };
        let geodesic = Geodesic { spectrum: spectrum.clone(), end_axes: squares.matrix(), start: point.clone() };
        Self {
            base_roots: part.bases,
            control_spectra: vec![spectrum.clone(); control_points],
            points: vec![point; triangle],
            geodesics: vec![geodesic; triangle],
            observations: vec![squares.matrix(); slots],
            residual: spectrum,
            scratch: std::array::from_fn(|_| squares.matrix()),
            squares,
        }
    }

    /// Maps the observations from normal coordinates at the identity to factored matrices.
    ///
    /// `view` has each slot's time and weight. `view.position(i)` is the index at which this part's components begin,
    /// for observation `i` in `coordinates` and likewise for control point `i` in the unknowns `v`.
    pub fn embed(&mut self, view: &PartView<S>, coordinates: &[Lanes<S>]) {
        coordinates[0].out_of_line(
            #[inline(always)]
            || {
                for (slot, factor) in self.observations[..view.times.len()].iter_mut().enumerate() {
                    let [work, inverse, _] = &mut self.scratch;
                    self.residual.set_to_exponential(&self.squares, &coordinates[view.position(slot)..], work);
                    self.residual.write_factor(factor, inverse);
                }
            },
        );
    }

    /// Returns the data term at `v` and adds its gradient to `gradient`.
    pub fn evaluate(&mut self, view: &PartView<S>, v: &[Lanes<S>], gradient: &mut [Lanes<S>]) -> Lanes<S> {
        v[0].out_of_line(
            #[inline(always)]
            || {
                let count = self.control_spectra.len();
                let mut value = v[0].constant(0.0);
                for i in 0..count {
                    self.place_control_point(i, &v[view.position(i)..]);
                }
                // The geodesics between control points do not depend on t, so they are found once for all slots.
                for i in 1..count {
                    self.find_geodesic(i - 1);
                }
                for (slot, curve_time) in view.times.iter().enumerate() {
                    // `at_start_and_later` splits the slot's weight in two: one for the lanes at t = 0, and one for the
                    // rest. Each is 0 in the other lanes. At t = 0 the curve is its first control point, so the
                    // triangle has width 1. The other lanes use all `count` control points.
                    for (weight, width) in view.at_start_and_later(slot).into_iter().zip([1, count]) {
                        if weight.above(0.0).any() {
                            let apex = self.de_casteljau(width, curve_time.time);
                            value += self.add_observation(apex, slot, weight);
                            self.de_casteljau_adjoint(apex, width, curve_time.time);
                        }
                    }
                }
                for i in 0..count {
                    self.add_gradient(i, &mut gradient[view.position(i)..]);
                }
                value
            },
        )
    }

    /// Sets control point `i` to `B^½ exp(V) B^½`, for its base `B` and the symmetric `V` with these components.
    #[inline(always)]
    fn place_control_point(&mut self, i: usize, components: &[Lanes<S>]) {
        let size = self.squares.size;
        let point = &mut self.points[i];
        let [factor, inverse, base] = &mut self.scratch;
        // `base` is only scratch space in this call. Below, it holds first B^½ and then B^-½.
        self.control_spectra[i].set_to_exponential(&self.squares, components, base);
        point.adjoint.fill(components[0].constant(0.0));
        if self.base_roots.is_empty() {
            return self.control_spectra[i].write_factor(&mut point.factor, &mut point.inverse);
        }
        self.control_spectra[i].write_factor(factor, inverse);
        let (root, inverse_root) = self.base_roots[2 * i * size * size..].split_at(size * size);
        broadcast(base, root);
        multiply(size, &mut point.factor, base, factor);
        broadcast(base, inverse_root);
        multiply(size, &mut point.inverse, inverse, base);
    }

    /// Computes the geodesic from `points[position]` to `points[position + 1]`.
    fn find_geodesic(&mut self, position: usize) {
        self.scratch[0][0].out_of_line(
            #[inline(always)]
            || {
                let size = self.squares.size;
                let Geodesic { spectrum, end_axes, start } = &mut self.geodesics[position];
                let from = &self.points[position];
                let to = &self.points[position + 1];
                let [ratio, work, _] = &mut self.scratch;
                spectrum.set_to_ratio(&self.squares, &from.inverse, &to.factor, ratio, work);
                // With the decomposition `ratio = U Σ Rᵀ`, the right singular vectors are the rows of
                // `Rᵀ = Σ⁻¹ Uᵀ ratio`.
                multiply(size, end_axes, &spectrum.axes, ratio);
                for (axis, half_log) in end_axes.chunks_exact_mut(size).zip(&spectrum.half_logs) {
                    let inverse_singular_value = (-*half_log).exp();
                    for entry in axis {
                        *entry = *entry * inverse_singular_value;
                    }
                }
                multiply_by_transpose(size, &mut start.factor, &from.factor, &spectrum.axes);
                multiply(size, &mut start.inverse, &spectrum.axes, &from.inverse);
            },
        );
    }

    /// Builds de Casteljau's triangle on the first `width` control points. Returns the position of its apex, which is
    /// the point on the curve.
    #[inline(always)]
    fn de_casteljau(&mut self, width: usize, time: Lanes<S>) -> usize {
        let size = self.squares.size;
        let mut level_start = 0;
        for count in (2..width + 1).rev() {
            for position in level_start..level_start + count - 1 {
                // `evaluate` has already found the geodesics of the first level.
                if level_start > 0 {
                    self.find_geodesic(position);
                }
                let Geodesic { spectrum, start, .. } = &self.geodesics[position];
                let child = &mut self.points[position + count];
                // The point at time t has the factor `start.factor × Σᵗ`, where Σ holds the singular values.
                for (k, &half_log) in spectrum.half_logs.iter().enumerate() {
                    let growth = (half_log * time).exp();
                    let decay = (-half_log * time).exp();
                    for j in 0..size {
                        child.factor[j * size + k] = start.factor[j * size + k] * growth;
                        child.inverse[k * size + j] = start.inverse[k * size + j] * decay;
                    }
                }
                child.adjoint.fill(time.constant(0.0));
            }
            level_start += count;
        }
        level_start
    }

    /// Returns one observation's weighted squared distance from the apex, and adds to the apex's adjoint.
    #[inline(always)]
    fn add_observation(&mut self, apex: usize, slot: usize, weight: Lanes<S>) -> Lanes<S> {
        let point = &mut self.points[apex];
        let [ratio, work, _] = &mut self.scratch;
        let mut square = weight.constant(0.0);
        self.residual.set_to_ratio(&self.squares, &point.inverse, &self.observations[slot], ratio, work);

        // Let h be half the logarithms of the eigenvalues of `p⁻¹ y`. Then `dist²(p, y) = 4 Σ h²`, and its gradient
        // with respect to `p`, which is `−2 Log_p(y)`, has the eigenvalues `−4 h`.
        for entry in &mut self.residual.half_logs {
            square = entry.mul_add(*entry, square);
            *entry = *entry * weight * -4.0;
        }
        // `half_logs` now holds the eigenvalues of the weighted gradient.
        // `compose` rebuilds the matrix from them and the eigenvectors.
        self.squares.compose(work, &self.residual.axes, &self.residual.half_logs);
        add(&mut point.adjoint, work);
        square * weight * 4.0
    }

    /// Propagates the adjoint of the apex, at position `level_start`, back to the control points.
    ///
    /// Let `g = half_logs[i] − half_logs[j]`. Entry `(i, j)` of an adjoint passes to a geodesic's
    /// end with the factor `sinh(t g) / sinh g`, and to its start with `sinh((1 − t) g) / sinh g`.
    #[inline(always)]
    fn de_casteljau_adjoint(&mut self, mut level_start: usize, width: usize, time: Lanes<S>) {
        let size = self.squares.size;
        // Below, `x.sinh_ratio()` is `sinh(x) / x`.
        let one_minus_time = -time + 1.0;
        for count in 2..width + 1 {
            level_start -= count;
            for position in level_start..level_start + count - 1 {
                let Geodesic { spectrum, end_axes, .. } = &self.geodesics[position];
                let [to_start, to_end, work] = &mut self.scratch;
                for i in 0..size {
                    for j in 0..=i {
                        let gap = spectrum.half_logs[i] - spectrum.half_logs[j];
                        let entry = self.points[position + count].adjoint[i * size + j] / gap.sinh_ratio();
                        for (matrix, fraction) in [(&mut *to_start, one_minus_time), (&mut *to_end, time)] {
                            matrix[i * size + j] = entry * fraction * (gap * fraction).sinh_ratio();
                            matrix[j * size + i] = matrix[i * size + j];
                        }
                    }
                }
                // `axesᵀ × matrix × axes` converts from the geodesic's frame to that of the parent's own factor.
                for (parent, axes, matrix) in [(position, &spectrum.axes, to_start), (position + 1, end_axes, to_end)] {
                    self.squares.transposed_congruence(work, axes, matrix);
                    add(&mut self.points[parent].adjoint, work);
                }
            }
        }
    }

    /// Pulls the adjoint of a control point back through the matrix exponential, and adds it to `gradient`.
    #[inline(always)]
    fn add_gradient(&mut self, control: usize, gradient: &mut [Lanes<S>]) {
        let size = self.squares.size;
        let Spectrum { axes, half_logs } = &self.control_spectra[control];
        // In the eigenbasis of V, the exponential's differential multiplies entry (i, j) by sinh(g) / g, where g is the
        // difference of the half logarithms. That is 1 on the diagonal.
        let adjoint = &mut self.points[control].adjoint;
        for i in 0..size {
            for j in 0..i {
                adjoint[i * size + j] = adjoint[i * size + j] * (half_logs[i] - half_logs[j]).sinh_ratio();
                adjoint[j * size + i] = adjoint[i * size + j];
            }
        }
        self.squares.transposed_congruence(&mut self.scratch[0], axes, adjoint);
        add_components(size, gradient, &self.scratch[0]);
    }
}

impl<S: Simd> Spectrum<S> {
    /// Sets `self` to the spectrum of `exp(V)`, for the symmetric `V` with these components.
    #[inline(always)]
    fn set_to_exponential(&mut self, squares: &Squares<S>, components: &[Lanes<S>], work: &mut [Lanes<S>]) {
        of_components(squares.size, work, components);
        squares.eigen(work, &mut self.half_logs, &mut self.axes);
        for entry in &mut self.half_logs {
            *entry = *entry * 0.5;
        }
    }

    /// Writes `ratio = inverse × factor`, and sets `self` to the spectrum of `ratio × ratioᵀ`.
    #[inline(always)]
    fn set_to_ratio(
        &mut self,
        squares: &Squares<S>,
        inverse: &[Lanes<S>],
        factor: &[Lanes<S>],
        ratio: &mut [Lanes<S>],
        work: &mut [Lanes<S>],
    ) {
        multiply(squares.size, ratio, inverse, factor);
        gram(squares.size, work, ratio);
        squares.eigen(work, &mut self.half_logs, &mut self.axes);
        for entry in &mut self.half_logs {
            *entry = entry.ln() * 0.5;
        }
    }

    /// Writes a factor `F` of the matrix with this spectrum, and `F⁻¹`.
    #[inline(always)]
    fn write_factor(&self, factor: &mut [Lanes<S>], inverse: &mut [Lanes<S>]) {
        let size = self.half_logs.len();
        for (k, &half_log) in self.half_logs.iter().enumerate() {
            let growth = half_log.exp();
            let decay = (-half_log).exp();
            for j in 0..size {
                factor[j * size + k] = self.axes[k * size + j] * growth;
                inverse[k * size + j] = self.axes[k * size + j] * decay;
            }
        }
    }
}

#[inline(always)]
fn add<S: Simd>(sums: &mut [Lanes<S>], terms: &[Lanes<S>]) {
    for (sum, &term) in sums.iter_mut().zip(terms) {
        *sum += term;
    }
}

/// Copies each number into all lanes of its entry.
#[inline(always)]
fn broadcast<S: Simd>(entries: &mut [Lanes<S>], numbers: &[f64]) {
    for (entry, &number) in entries.iter_mut().zip(numbers) {
        *entry = entry.constant(number);
    }
}

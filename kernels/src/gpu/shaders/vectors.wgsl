// Vector and triangular-matrix operations on one curve's unknowns. This Jinja template unrolls every loop, and
// `entry(i, k)` is the position of row i and column k in a Triangle.

alias Vector = array<f32, {{ unknowns }}>;
// The lower triangle of a triangular or symmetric matrix, by rows.
alias Triangle = array<f32, {{ entry(unknowns, 0) }}>;

fn inner(a: Vector, b: Vector) -> f32 {
    var sum = 0.0;
    {% for k in range(unknowns) %}
    sum += a[{{ k }}] * b[{{ k }}];
    {% endfor %}
    return sum;
}

// a + scale × b
fn plus(a: Vector, scale: f32, b: Vector) -> Vector {
    return Vector({% for k in range(unknowns) %}a[{{ k }}] + scale * b[{{ k }}], {% endfor %});
}

fn scaled(scale: f32, a: Vector) -> Vector {
    return Vector({% for k in range(unknowns) %}scale * a[{{ k }}], {% endfor %});
}

// L x
fn lower_product(lower: Triangle, x: Vector) -> Vector {
    var product = Vector();
    {% for i in range(unknowns) %}{% for k in range(i + 1) %}
    product[{{ i }}] += lower[{{ entry(i, k) }}] * x[{{ k }}];
    {% endfor %}{% endfor %}
    return product;
}

// Lᵀ x
fn upper_product(lower: Triangle, x: Vector) -> Vector {
    var product = Vector();
    {% for i in range(unknowns) %}{% for k in range(i + 1) %}
    product[{{ k }}] += lower[{{ entry(i, k) }}] * x[{{ i }}];
    {% endfor %}{% endfor %}
    return product;
}

fn symmetric_product(matrix: Triangle, x: Vector) -> Vector {
    var product = lower_product(matrix, x);
    {% for i in range(unknowns) %}{% for k in range(i) %}
    product[{{ k }}] += matrix[{{ entry(i, k) }}] * x[{{ i }}];
    {% endfor %}{% endfor %}
    return product;
}

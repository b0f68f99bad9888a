// Elementary functions in f32 with a small relative error, by argument reduction and Taylor series. WGSL allows its
// built-in sine an absolute error of 0.0005, and its logarithm has no relative accuracy near 1.

const PI = 3.14159265358979;

fn from_bits(bits: u32) -> f32 {
    return bitcast<f32>(bits);
}

// Reduces the angle to ±π/4 by Cody and Waite's method, and sums Taylor's series there.
fn sine_and_cosine(angle: f32) -> vec2f {
    let quarters = round(angle * (2.0 / PI));
    // The two constants sum to −π/2. The larger has so few bits that its multiples are exact.
    let x = fma(quarters, -4.83826794897e-4, fma(quarters, -1.5703125, angle));
    let s = x * x;
    let near_sine = x + x * s * (-1.0 / 6.0 + s * (1.0 / 120.0 + s * (-1.0 / 5040.0 + s * (1.0 / 362880.0))));
    let near_cosine = 1.0 + s * (-0.5 + s * (1.0 / 24.0 + s * (-1.0 / 720.0 + s * (1.0 / 40320.0))));
    let quadrant = i32(quarters);
    let turned = select(vec2f(near_sine, near_cosine), vec2f(near_cosine, -near_sine), (quadrant & 1) != 0);
    return select(turned, -turned, (quadrant & 2) != 0);
}

fn sine(angle: f32) -> f32 {
    return sine_and_cosine(angle).x;
}

fn cosine(angle: f32) -> f32 {
    return sine_and_cosine(angle).y;
}

// The series 1 + s/3 + s²/5 + …, which is atanh(x) / x for s = x², and atan(x) / x for s = −x². It is accurate for |x|
// ≤ √2 − 1.
fn odd_reciprocals(s: f32) -> f32 {
    let tail = 1.0 / 9.0 + s * (1.0 / 11.0 + s * (1.0 / 13.0 + s * (1.0 / 15.0)));
    return 1.0 + s * (1.0 / 3.0 + s * (1.0 / 5.0 + s * (1.0 / 7.0 + s * tail)));
}

// The angle of the point (x, y).
fn arctangent(y: f32, x: f32) -> f32 {
    let lesser = min(abs(x), abs(y));
    let greater = max(abs(x), abs(y));
    // Beyond an angle of π/8, rotating the point back by π/4 brings the tangent's magnitude under √2 − 1.
    let is_wide = lesser > 0.41421356 * greater;
    let run = select(greater, lesser + greater, is_wide);
    let tangent = select(lesser, lesser - greater, is_wide) / select(1.0, run, run != 0.0);
    var angle = tangent * odd_reciprocals(-tangent * tangent) + select(0.0, PI / 4.0, is_wide);
    angle = select(angle, PI / 2.0 - angle, abs(y) > abs(x));
    angle = select(angle, PI - angle, x < 0.0);
    return select(angle, -angle, y < 0.0);
}

// ln(1 + x) = 2 atanh(x / (2 + x)), for x from −0.5 to 1.
fn near_logarithm(x: f32) -> f32 {
    let ratio = x / (2.0 + x);
    return 2.0 * ratio * odd_reciprocals(ratio * ratio);
}

fn logarithm_of_one_plus(x: f32) -> f32 {
    return select(log(1.0 + x), near_logarithm(x), x > -0.5 && x < 1.0);
}

fn logarithm(x: f32) -> f32 {
    return select(log(x), near_logarithm(x - 1.0), x > 0.5 && x < 2.0);
}

fn hyperbolic_sine(x: f32) -> f32 {
    let s = x * x;
    let near = x + x * s * (1.0 / 6.0 + s * (1.0 / 120.0 + s * (1.0 / 5040.0 + s * (1.0 / 362880.0))));
    return select(0.5 * (exp(x) - exp(-x)), near, s < 1.0);
}

fn hyperbolic_tangent(x: f32) -> f32 {
    // tanh x = sinh x / √(1 + sinh² x). Beyond ±20 it rounds to ±1.
    let side = hyperbolic_sine(clamp(x, -20.0, 20.0));
    return side / sqrt(1.0 + side * side);
}

// asinh
fn area_sine(x: f32) -> f32 {
    let near = logarithm_of_one_plus(abs(x) + x * x / (1.0 + sqrt(1.0 + x * x)));
    return sign(x) * select(log(2.0 * abs(x)), near, abs(x) < 1e4);
}

// acosh
fn area_cosine(x: f32) -> f32 {
    let excess = x - 1.0;
    return select(log(2.0 * x), logarithm_of_one_plus(excess + sqrt(excess * (x + 1.0))), x < 1e4);
}

// atanh
fn area_tangent(x: f32) -> f32 {
    return sign(x) * 0.5 * logarithm_of_one_plus(2.0 * abs(x) / (1.0 - abs(x)));
}

// The built-in `pow` is not defined for a base of 0 or less.
fn power(base: f32, exponent: f32) -> f32 {
    let magnitude = select(exp(exponent * logarithm(abs(base))), 0.0, base == 0.0 && exponent > 0.0);
    // The result is negative for a negative base with an odd exponent.
    let is_negative = base < 0.0 && fract(0.5 * exponent) == 0.5;
    let value = select(select(magnitude, -magnitude, is_negative), 1.0, exponent == 0.0);
    // A negative base with a fractional exponent gives NaN, whose bits are 0x7fc00000.
    return select(value, from_bits(0x7fc00000u), base < 0.0 && fract(exponent) != 0.0);
}

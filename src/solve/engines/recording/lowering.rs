//! Lowers a captured graph of burn's tensor operations to a graph of scalar operations (scalarisation).
//!
//! Each tensor becomes an array of nodes of the scalar graph, and the operations are replayed on those arrays. A method
//! returns `None` for an operation that it cannot lower. The scalar graph has only one type of number, so a cast
//! changes nothing.

use super::scalars::{self, Formula};
use burn::tensor::{CapturedGraph, DType, Slice};
use burn_ir::{
    BaseOperationIr as Base, BinaryOpIr, BoolOperationIr, FloatOperationIr as Float, IntOperationIr,
    NumericOperationIr as Numeric, OperationIr, ScalarIr, ScalarOpIr, TensorId, TensorIr,
};
use georidge_kernels::tape::{Binary, Function, Graph, Unary, Value};
use ndarray::{ArrayD, Axis, Dimension, IxDyn};
use std::collections::HashMap;

/// Bounds the total number of elements in all tensors of a graph.
const MOST_ELEMENTS: usize = 1 << 22;

/// A tensor whose elements are nodes of the scalar graph.
type Array = ArrayD<Value>;

#[derive(Default)]
struct Lowering {
    graph: Graph,
    /// The lowered form of every tensor so far.
    arrays: HashMap<TensorId, Array>,
    /// The shape of the result of the operation that is being lowered.
    shape: Vec<usize>,
}

/// Lowers `captured` to a scalar function.
///
/// `arguments` is the number of input tensors, and the first that many operations must create them. The last operation
/// is not lowered: it only marks its operand as the function's result. That result must have `outputs` elements. Every
/// floating-point operation must be in `precision`.
pub(crate) fn lower(
    captured: &CapturedGraph,
    arguments: usize,
    outputs: usize,
    precision: DType,
) -> Result<Function, String> {
    let mut lowering = Lowering::default();
    // `values` are the tensors whose numbers were known during the capture. They become constants.
    for (&id, data) in &captured.values {
        let constants = data.iter::<f64>().map(|number| lowering.graph.constant(number)).collect();
        let array = Array::from_shape_vec(data.shape().to_vec(), constants).map_err(|error| error.to_string())?;
        lowering.arrays.insert(id, array);
    }

    let (marker, operations) = captured.graph.operations.split_last().ok_or("nothing was recorded")?;
    let mut inputs = Vec::new();
    let mut elements = 0;
    for (position, operation) in operations.iter().enumerate() {
        // An `Init` creates one of those constant tensors, which is already lowered.
        if matches!(operation, OperationIr::Init(_)) {
            continue;
        }
        let result = operation.outputs().next().ok_or_else(|| unsupported(operation))?;
        lowering.shape = result.shape.to_vec();
        elements += result.shape.num_elements();
        if elements > MOST_ELEMENTS {
            return Err("its formulas are too long".into());
        }

        let array = if position < arguments {
            let argument = lowering.build(|graph, _| graph.input());
            inputs.extend(&argument);
            argument
        } else if result.dtype.is_float() && result.dtype != precision {
            return Err(unsupported(operation));
        } else {
            lowering.operation(operation).ok_or_else(|| unsupported(operation))?
        };
        // A shape other than the one that burn recorded means that this case of the operation is not handled.
        if array.shape() != lowering.shape {
            return Err(unsupported(operation));
        }
        lowering.arrays.insert(result.id, array);
    }

    match marker.inputs().next().and_then(|tensor| lowering.array(tensor)) {
        Some(result) if result.len() == outputs => {
            Ok(lowering.graph.into_function(inputs, result.iter().copied().collect()))
        }
        _ => Err("a result has the wrong shape".into()),
    }
}

/// The message for an operation that cannot be lowered.
fn unsupported(operation: &OperationIr) -> String {
    // The debug text looks like `Float(F64, Erf(UnaryOpIr { … }))`. The operation's name, here `Erf`, is the second
    // last word before the brace.
    let text = format!("{operation:?}");
    let mut names = text.split('{').next().unwrap_or_default().rsplit(['(', ' ']).filter(|name| !name.is_empty());
    format!("burn's operation {} cannot be recorded", names.nth(1).unwrap_or_default())
}

/// The positions that a slice takes from an axis of this length.
fn positions(slice: &Slice, length: usize) -> Vec<usize> {
    let (range, step) = slice.to_range_and_step(length);
    if step < 0 { range.rev().step_by(step.unsigned_abs()).collect() } else { range.step_by(step as usize).collect() }
}

fn sliced<T: Clone>(mut array: ArrayD<T>, slices: &[Slice]) -> ArrayD<T> {
    for (axis, slice) in (0..).map(Axis).zip(slices) {
        array = array.select(axis, &positions(slice, array.len_of(axis)));
    }
    array
}

impl Lowering {
    fn array(&self, tensor: &TensorIr) -> Option<Array> {
        self.arrays.get(&tensor.id).cloned()
    }

    /// An operand in the shape of the result.
    fn broadcast(&self, tensor: &TensorIr) -> Option<Array> {
        Some(self.arrays.get(&tensor.id)?.broadcast(self.shape.clone())?.to_owned())
    }

    /// Builds the result, with one call of `entry` for each index.
    fn build(&mut self, mut entry: impl FnMut(&mut Graph, IxDyn) -> Value) -> Array {
        Array::from_shape_fn(self.shape.clone(), |index| entry(&mut self.graph, index))
    }

    fn full(&mut self, number: f64) -> Option<Array> {
        Some(self.build(|graph, _| graph.constant(number)))
    }

    fn map(&mut self, input: &TensorIr, formula: impl Fn(&mut Graph, Value) -> Value) -> Option<Array> {
        let input = self.array(input)?;
        Some(self.build(|graph, index| formula(graph, input[index])))
    }

    fn binary(&mut self, operation: &BinaryOpIr, formula: Formula) -> Option<Array> {
        let (a, b) = (self.broadcast(&operation.lhs)?, self.broadcast(&operation.rhs)?);
        Some(self.build(|graph, index| formula(graph, a[&index], b[&index])))
    }

    fn with_scalar(&mut self, operation: &ScalarOpIr, formula: Formula) -> Option<Array> {
        let scalar = self.constant(operation.rhs);
        self.map(&operation.lhs, |graph, x| formula(graph, x, scalar))
    }

    fn constant(&mut self, scalar: ScalarIr) -> Value {
        self.graph.constant(scalar.elem())
    }

    /// Takes `if_true` where `mask` holds, and `tensor` elsewhere.
    fn masked(&mut self, tensor: &TensorIr, mask: &TensorIr, if_true: Array) -> Option<Array> {
        let (if_false, mask) = (self.broadcast(tensor)?, self.broadcast(mask)?);
        Some(self.build(|graph, index| graph.select(mask[&index], if_true[&index], if_false[&index])))
    }

    /// Reduces `input` along every axis whose length in the result is 1, or along all axes if the result has another
    /// number of axes than the input. A reduced axis of length 0 gives `None`.
    fn fold(&mut self, input: &TensorIr, formula: Formula) -> Option<Array> {
        let mut array = self.array(input)?;
        let is_reduced = |axis: &usize| self.shape.len() != input.shape.len() || self.shape[*axis] == 1;
        for axis in (0..array.ndim()).filter(is_reduced).map(Axis) {
            let fold =
                |lane: ndarray::ArrayView1<Value>| lane.iter().copied().reduce(|a, b| formula(&mut self.graph, a, b));
            let folded = array.map_axis(axis, fold).insert_axis(axis);
            array = Array::from_shape_vec(folded.raw_dim(), folded.iter().copied().collect::<Option<_>>()?).ok()?;
        }
        self.reshaped(&array)
    }

    fn mean(&mut self, input: &TensorIr) -> Option<Array> {
        let sums = self.fold(input, Graph::add)?;
        let reciprocal_count = self.graph.constant(sums.len() as f64 / input.shape.num_elements() as f64);
        Some(self.build(|graph, index| graph.multiply(sums[index], reciprocal_count)))
    }

    fn reshaped(&self, array: &Array) -> Option<Array> {
        Array::from_shape_vec(self.shape.clone(), array.iter().copied().collect()).ok()
    }

    /// The values of an index tensor. They must be constants, and less than `axis_length`.
    fn indices(&self, tensor: &TensorIr, axis_length: usize) -> Option<Vec<usize>> {
        let index = |&value: &Value| {
            // `number` gives a node's value if the node is a constant.
            self.graph.number(value).map(|number| number as usize).filter(|&index| index < axis_length)
        };
        self.arrays.get(&tensor.id)?.iter().map(index).collect()
    }

    fn operation(&mut self, operation: &OperationIr) -> Option<Array> {
        match operation {
            OperationIr::BaseFloat(base) | OperationIr::BaseBool(base) | OperationIr::BaseInt(base) => self.base(base),
            OperationIr::NumericFloat(_, numeric) => self.numeric(numeric),
            OperationIr::Float(_, float) => self.float(float),
            OperationIr::Int(IntOperationIr::IntoFloat(cast)) | OperationIr::Bool(BoolOperationIr::IntoFloat(cast)) => {
                self.array(&cast.input)
            }
            // A boolean is the number 0 or 1, so "and" is a product and "or" is a maximum.
            OperationIr::Bool(BoolOperationIr::Not(op)) => self.map(&op.input, scalars::not),
            OperationIr::Bool(BoolOperationIr::And(op)) => self.binary(op, Graph::multiply),
            OperationIr::Bool(BoolOperationIr::Or(op)) => self.binary(op, scalars::greatest),
            OperationIr::Bool(BoolOperationIr::Xor(op)) => self.binary(op, scalars::unequal),
            _ => None,
        }
    }

    /// Lowers the operations that burn offers for every element type, most of which only rearrange elements.
    fn base(&mut self, operation: &Base) -> Option<Array> {
        match operation {
            Base::Reshape(op) => self.reshaped(&self.array(&op.input)?),
            Base::Cast(op) => self.array(&op.input),
            Base::Expand(op) => self.broadcast(&op.input),
            Base::Permute(op) => Some(self.array(&op.input)?.permuted_axes(op.axes.clone())),
            Base::SwapDims(op) => self.array(&op.input).map(|mut array| {
                array.swap_axes(op.dim1, op.dim2);
                array
            }),
            Base::Flip(op) => self.array(&op.input).map(|mut array| {
                for &axis in &op.axes {
                    array.invert_axis(Axis(axis));
                }
                array
            }),
            Base::Slice(op) => Some(sliced(self.array(&op.tensor)?, &op.ranges)),
            Base::SliceAssign(op) => {
                let mut array = self.array(&op.tensor)?;
                let values = self.array(&op.value)?;
                // Slicing an array of indices gives the index of each element that is assigned to.
                let places = sliced(ArrayD::from_shape_fn(array.raw_dim(), |index| index), &op.ranges);
                for (place, &value) in places.iter().zip(&values) {
                    array[place] = value;
                }
                Some(array)
            }
            Base::Select(op) => {
                Some(self.array(&op.tensor)?.select(Axis(op.dim), &self.indices(&op.indices, op.tensor.shape[op.dim])?))
            }
            Base::Cat(op) => {
                let pieces: Option<Vec<_>> =
                    op.tensors.iter().map(|piece| Some(self.arrays.get(&piece.id)?.view())).collect();
                ndarray::concatenate(Axis(op.dim), &pieces?).ok()
            }
            Base::RepeatDim(op) => {
                ndarray::concatenate(Axis(op.dim), &vec![self.array(&op.tensor)?.view(); op.times]).ok()
            }
            Base::MaskWhere(op) => self.masked(&op.tensor, &op.mask, self.broadcast(&op.value)?),
            Base::MaskFill(op) => {
                self.full(op.value.elem()).and_then(|filling| self.masked(&op.tensor, &op.mask, filling))
            }
            Base::Equal(op) => self.binary(op, scalars::equal),
            Base::EqualElem(op) => self.with_scalar(op, scalars::equal),
            Base::NotEqual(op) => self.binary(op, scalars::unequal),
            Base::NotEqualElem(op) => self.with_scalar(op, scalars::unequal),
            Base::Zeros(_) | Base::Empty(_) => self.full(0.0),
            Base::Ones(_) => self.full(1.0),
            _ => None,
        }
    }

    fn numeric(&mut self, operation: &Numeric) -> Option<Array> {
        match operation {
            Numeric::Add(op) => self.binary(op, Graph::add),
            Numeric::AddScalar(op) => self.with_scalar(op, Graph::add),
            Numeric::Sub(op) => self.binary(op, Graph::subtract),
            Numeric::SubScalar(op) => self.with_scalar(op, Graph::subtract),
            Numeric::Mul(op) => self.binary(op, Graph::multiply),
            Numeric::MulScalar(op) => self.with_scalar(op, Graph::multiply),
            Numeric::Div(op) => self.binary(op, Graph::divide),
            Numeric::DivScalar(op) => self.with_scalar(op, Graph::divide),
            Numeric::Rem(op) => self.binary(op, scalars::remainder),
            Numeric::RemScalar(op) => self.with_scalar(op, scalars::remainder),
            Numeric::Powi(op) => self.binary(op, scalars::power),
            Numeric::PowiScalar(op) => self.with_scalar(op, scalars::power),
            Numeric::Lower(op) => self.binary(op, scalars::less),
            Numeric::LowerElem(op) => self.with_scalar(op, scalars::less),
            Numeric::LowerEqual(op) => self.binary(op, scalars::at_most),
            Numeric::LowerEqualElem(op) => self.with_scalar(op, scalars::at_most),
            Numeric::Greater(op) => self.binary(op, |graph, a, b| scalars::less(graph, b, a)),
            Numeric::GreaterElem(op) => self.with_scalar(op, |graph, a, b| scalars::less(graph, b, a)),
            Numeric::GreaterEqual(op) => self.binary(op, |graph, a, b| scalars::at_most(graph, b, a)),
            Numeric::GreaterEqualElem(op) => self.with_scalar(op, |graph, a, b| scalars::at_most(graph, b, a)),
            Numeric::ClampMin(op) => self.with_scalar(op, scalars::greatest),
            Numeric::ClampMax(op) => self.with_scalar(op, scalars::least),
            Numeric::Clamp(op) => {
                let (low, high) = (self.constant(op.min), self.constant(op.max));
                self.map(&op.tensor, |graph, x| {
                    let at_least_low = scalars::greatest(graph, x, low);
                    scalars::least(graph, at_least_low, high)
                })
            }
            Numeric::Neg(op) => self.map(&op.input, Graph::negative),
            Numeric::Abs(op) => self.map(&op.input, |graph, x| graph.unary(Unary::Abs, x)),
            Numeric::Sign(op) => self.map(&op.input, Graph::sign),
            Numeric::Full(op) => self.full(op.value.elem()),
            Numeric::SumDim(op) => self.fold(&op.input, Graph::add),
            Numeric::SumDims(op) => self.fold(&op.input, Graph::add),
            Numeric::ProdDim(op) => self.fold(&op.input, Graph::multiply),
            Numeric::MaxDim(op) => self.fold(&op.input, scalars::greatest),
            Numeric::MinDim(op) => self.fold(&op.input, scalars::least),
            Numeric::MeanDim(op) => self.mean(&op.input),
            _ => None,
        }
    }

    fn float(&mut self, operation: &Float) -> Option<Array> {
        // A function that is a primitive of the scalar graph is applied after the match. The others return early.
        let (function, op) = match operation {
            Float::Exp(op) => (Unary::Exp, op),
            Float::Log(op) => (Unary::Ln, op),
            Float::Log1p(op) => (Unary::Ln1p, op),
            Float::Sqrt(op) => (Unary::Sqrt, op),
            Float::Recip(op) => (Unary::Reciprocal, op),
            Float::Sin(op) => (Unary::Sin, op),
            Float::Cos(op) => (Unary::Cos, op),
            Float::Sinh(op) => (Unary::Sinh, op),
            Float::Cosh(op) => (Unary::Cosh, op),
            Float::Tanh(op) => (Unary::Tanh, op),
            Float::ArcSinh(op) => (Unary::Asinh, op),
            Float::ArcCosh(op) => (Unary::Acosh, op),
            Float::ArcTanh(op) => (Unary::Atanh, op),
            Float::Floor(op) => (Unary::Floor, op),
            Float::Round(op) => (Unary::Round, op),
            Float::Ceil(op) => return self.map(&op.input, scalars::ceiling),
            Float::Tan(op) => return self.map(&op.input, scalars::tangent),
            Float::ArcTan(op) => return self.map(&op.input, scalars::arctangent),
            Float::ArcSin(op) => return self.map(&op.input, scalars::arcsine),
            Float::ArcCos(op) => return self.map(&op.input, scalars::arccosine),
            Float::ArcTan2(op) => return self.binary(op, |graph, y, x| graph.binary(Binary::Atan2, y, x)),
            Float::Powf(op) => return self.binary(op, scalars::power),
            Float::PowfScalar(op) => return self.with_scalar(op, scalars::power),
            Float::Matmul(op) => return self.matrix_product(&op.lhs, &op.rhs),
            Float::Cross(op) => return self.cross_product(&op.lhs, &op.rhs, op.dim),
            _ => return None,
        };
        self.map(&op.input, |graph, x| graph.unary(function, x))
    }

    fn matrix_product(&mut self, left: &TensorIr, right: &TensorIr) -> Option<Array> {
        // The last two axes hold the matrices. The sum runs over the last axis of `left` and the second last of
        // `right`.
        let last = self.shape.len() - 1;
        let inner_length = *left.shape.last()?;
        // Broadcasts an operand to the result's shape, except that its summed `axis` has the inner length.
        let operand = |tensor: &TensorIr, axis: usize| {
            let mut shape = self.shape.clone();
            shape[axis] = inner_length;
            Some(self.arrays.get(&tensor.id)?.broadcast(shape)?.to_owned())
        };
        let (left, right) = (operand(left, last)?, operand(right, last - 1)?);
        Some(self.build(|graph, index| {
            let zero = graph.constant(0.0);
            (0..inner_length).fold(zero, |sum, k| {
                let term =
                    graph.multiply(left[with_position(&index, last, k)], right[with_position(&index, last - 1, k)]);
                graph.add(sum, term)
            })
        }))
    }

    fn cross_product(&mut self, left: &TensorIr, right: &TensorIr, axis: usize) -> Option<Array> {
        let (left, right) = (self.broadcast(left)?, self.broadcast(right)?);
        Some(self.build(|graph, index| {
            // (a × b)_i = a_{i+1} b_{i+2} − a_{i+2} b_{i+1}, with indices modulo 3.
            let [next, last] = [1, 2].map(|step| with_position(&index, axis, (index[axis] + step) % 3));
            let terms = [graph.multiply(left[&next], right[&last]), graph.multiply(left[&last], right[&next])];
            graph.subtract(terms[0], terms[1])
        }))
    }
}

/// A copy of `index` whose entry for `axis` is `position`.
fn with_position(index: &IxDyn, axis: usize, position: usize) -> IxDyn {
    let mut moved = index.clone();
    moved.slice_mut()[axis] = position;
    moved
}

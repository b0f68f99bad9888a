//! Turns recorded tensor operations into operations on each of their numbers.

use super::scalars::{self, Formula};
use burn::tensor::{CapturedGraph, DType, Slice};
use burn_ir::{
    BaseOperationIr as Base, BinaryOpIr, BoolOperationIr, FloatOperationIr as Float, IntOperationIr,
    NumericOperationIr as Numeric, OperationIr, ScalarIr, ScalarOpIr, TensorId, TensorIr,
};
use georidge_kernels::tape::{Binary, Function, Graph, Unary, Value};
use ndarray::{ArrayD, Axis, Dimension, IxDyn};
use std::collections::HashMap;

/// Numbers in all tensors together.
const MOST_NUMBERS: usize = 1 << 22;

type Array = ArrayD<Value>;

#[derive(Default)]
struct Lowering {
    graph: Graph,
    arrays: HashMap<TensorId, Array>,
    /// The shape of the result at hand.
    shape: Vec<usize>,
}

/// The first operations make so many `arguments`, and the last one reads a result of so many `outputs`.
pub(crate) fn lower(
    captured: &CapturedGraph,
    arguments: usize,
    outputs: usize,
    precision: DType,
) -> Result<Function, String> {
    let (mut lowering, mut inputs, mut numbers) = (Lowering::default(), Vec::new(), 0);
    for (&id, data) in &captured.values {
        let constants = data.iter::<f64>().map(|number| lowering.graph.constant(number)).collect();
        lowering
            .arrays
            .insert(id, Array::from_shape_vec(data.shape().to_vec(), constants).map_err(|error| error.to_string())?);
    }
    let (mark, operations) = captured.graph.operations.split_last().ok_or("nothing was recorded")?;
    for (position, operation) in operations.iter().enumerate().filter(|(_, own)| !matches!(own, OperationIr::Init(_))) {
        let result = operation.outputs().next().ok_or_else(|| unknown(operation))?;
        (lowering.shape, numbers) = (result.shape.to_vec(), numbers + result.shape.num_elements());
        if numbers > MOST_NUMBERS {
            return Err("its formulas are too long".into());
        }
        let array = if position < arguments {
            let argument = lowering.each(|graph, _| graph.input());
            inputs.extend(&argument);
            Some(argument)
        } else if result.dtype.is_float() && result.dtype != precision {
            return Err(unknown(operation));
        } else {
            lowering.operation(operation)
        };
        lowering
            .arrays
            .insert(result.id, array.filter(|own| own.shape() == lowering.shape).ok_or_else(|| unknown(operation))?);
    }
    let result = mark.inputs().next().and_then(|tensor| lowering.array(tensor)).filter(|array| array.len() == outputs);
    Ok(lowering.graph.into_function(inputs, result.ok_or("a result has the wrong shape")?.iter().copied().collect()))
}

fn unknown(operation: &OperationIr) -> String {
    let text = format!("{operation:?}");
    let mut names = text.split('{').next().unwrap_or_default().rsplit(['(', ' ']).filter(|name| !name.is_empty());
    format!("burn's operation {} cannot be recorded", names.nth(1).unwrap_or_default())
}

/// The positions that a slice takes from an axis of this length.
fn positions(slice: &Slice, length: usize) -> Vec<usize> {
    let (range, step) = slice.to_range_and_step(length);
    if step < 0 { range.rev().step_by(step.unsigned_abs()).collect() } else { range.step_by(step as usize).collect() }
}

fn sliced<T: Clone>(array: ArrayD<T>, slices: &[Slice]) -> ArrayD<T> {
    (0..)
        .map(Axis)
        .zip(slices)
        .fold(array, |array, (axis, slice)| array.select(axis, &positions(slice, array.len_of(axis))))
}

impl Lowering {
    fn array(&self, tensor: &TensorIr) -> Option<Array> {
        self.arrays.get(&tensor.id).cloned()
    }

    /// An operand in the shape of the result.
    fn broadcast(&self, tensor: &TensorIr) -> Option<Array> {
        Some(self.arrays.get(&tensor.id)?.broadcast(self.shape.clone())?.to_owned())
    }

    fn each(&mut self, mut entry: impl FnMut(&mut Graph, IxDyn) -> Value) -> Array {
        Array::from_shape_fn(self.shape.clone(), |index| entry(&mut self.graph, index))
    }

    fn full(&mut self, number: f64) -> Option<Array> {
        Some(self.each(|graph, _| graph.constant(number)))
    }

    fn map(&mut self, input: &TensorIr, formula: impl Fn(&mut Graph, Value) -> Value) -> Option<Array> {
        let input = self.array(input)?;
        Some(self.each(|graph, index| formula(graph, input[index])))
    }

    fn pair(&mut self, operation: &BinaryOpIr, formula: Formula) -> Option<Array> {
        let (a, b) = (self.broadcast(&operation.lhs)?, self.broadcast(&operation.rhs)?);
        Some(self.each(|graph, index| formula(graph, a[&index], b[&index])))
    }

    fn scalar(&mut self, operation: &ScalarOpIr, formula: Formula) -> Option<Array> {
        let scalar = self.constant(operation.rhs);
        self.map(&operation.lhs, |graph, x| formula(graph, x, scalar))
    }

    fn constant(&mut self, scalar: ScalarIr) -> Value {
        self.graph.constant(scalar.elem())
    }

    fn masked(&mut self, tensor: &TensorIr, mask: &TensorIr, if_true: Array) -> Option<Array> {
        let (if_false, mask) = (self.broadcast(tensor)?, self.broadcast(mask)?);
        Some(self.each(|graph, index| graph.select(mask[&index], if_true[&index], if_false[&index])))
    }

    /// Folds each axis that the result has lost. With a batch of one, that may be all of them.
    fn fold(&mut self, input: &TensorIr, formula: Formula) -> Option<Array> {
        let mut array = self.array(input)?;
        let is_lost = |axis: &usize| self.shape.len() != input.shape.len() || self.shape[*axis] == 1;
        for axis in (0..array.ndim()).filter(is_lost).map(Axis) {
            let fold =
                |lane: ndarray::ArrayView1<Value>| lane.iter().copied().reduce(|a, b| formula(&mut self.graph, a, b));
            let folded = array.map_axis(axis, fold).insert_axis(axis);
            array = Array::from_shape_vec(folded.raw_dim(), folded.iter().copied().collect::<Option<_>>()?).ok()?;
        }
        self.reshaped(&array)
    }

    fn mean(&mut self, input: &TensorIr) -> Option<Array> {
        let sums = self.fold(input, Graph::add)?;
        let share = self.graph.constant(sums.len() as f64 / input.shape.num_elements() as f64);
        Some(self.each(|graph, index| graph.multiply(sums[index], share)))
    }

    fn reshaped(&self, array: &Array) -> Option<Array> {
        Array::from_shape_vec(self.shape.clone(), array.iter().copied().collect()).ok()
    }

    /// Only positions that are the same for every point can be recorded.
    fn indices(&self, tensor: &TensorIr, below: usize) -> Option<Vec<usize>> {
        let index = |&value: &Value| self.graph.number(value).map(|number| number as usize).filter(|&own| own < below);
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
            OperationIr::Bool(BoolOperationIr::Not(own)) => self.map(&own.input, scalars::not),
            OperationIr::Bool(BoolOperationIr::And(own)) => self.pair(own, Graph::multiply),
            OperationIr::Bool(BoolOperationIr::Or(own)) => self.pair(own, scalars::greatest),
            OperationIr::Bool(BoolOperationIr::Xor(own)) => self.pair(own, scalars::unequal),
            _ => None,
        }
    }

    fn base(&mut self, operation: &Base) -> Option<Array> {
        match operation {
            Base::Reshape(own) => self.reshaped(&self.array(&own.input)?),
            Base::Cast(own) => self.array(&own.input),
            Base::Expand(own) => self.broadcast(&own.input),
            Base::Permute(own) => Some(self.array(&own.input)?.permuted_axes(own.axes.clone())),
            Base::SwapDims(own) => self.array(&own.input).map(|mut array| {
                array.swap_axes(own.dim1, own.dim2);
                array
            }),
            Base::Flip(own) => self.array(&own.input).map(|mut array| {
                own.axes.iter().for_each(|&axis| array.invert_axis(Axis(axis)));
                array
            }),
            Base::Slice(own) => Some(sliced(self.array(&own.tensor)?, &own.ranges)),
            Base::SliceAssign(own) => {
                let (mut array, values) = (self.array(&own.tensor)?, self.array(&own.value)?);
                let places = sliced(ArrayD::from_shape_fn(array.raw_dim(), |index| index), &own.ranges);
                places.iter().zip(&values).for_each(|(place, &value)| array[place] = value);
                Some(array)
            }
            Base::Select(own) => Some(
                self.array(&own.tensor)?.select(Axis(own.dim), &self.indices(&own.indices, own.tensor.shape[own.dim])?),
            ),
            Base::Cat(own) => {
                let pieces: Option<Vec<_>> =
                    own.tensors.iter().map(|piece| Some(self.arrays.get(&piece.id)?.view())).collect();
                ndarray::concatenate(Axis(own.dim), &pieces?).ok()
            }
            Base::RepeatDim(own) => {
                ndarray::concatenate(Axis(own.dim), &vec![self.array(&own.tensor)?.view(); own.times]).ok()
            }
            Base::MaskWhere(own) => self.masked(&own.tensor, &own.mask, self.broadcast(&own.value)?),
            Base::MaskFill(own) => {
                self.full(own.value.elem()).and_then(|filling| self.masked(&own.tensor, &own.mask, filling))
            }
            Base::Equal(own) => self.pair(own, scalars::equal),
            Base::EqualElem(own) => self.scalar(own, scalars::equal),
            Base::NotEqual(own) => self.pair(own, scalars::unequal),
            Base::NotEqualElem(own) => self.scalar(own, scalars::unequal),
            Base::Zeros(_) | Base::Empty(_) => self.full(0.0),
            Base::Ones(_) => self.full(1.0),
            _ => None,
        }
    }

    fn numeric(&mut self, operation: &Numeric) -> Option<Array> {
        match operation {
            Numeric::Add(own) => self.pair(own, Graph::add),
            Numeric::AddScalar(own) => self.scalar(own, Graph::add),
            Numeric::Sub(own) => self.pair(own, Graph::subtract),
            Numeric::SubScalar(own) => self.scalar(own, Graph::subtract),
            Numeric::Mul(own) => self.pair(own, Graph::multiply),
            Numeric::MulScalar(own) => self.scalar(own, Graph::multiply),
            Numeric::Div(own) => self.pair(own, Graph::divide),
            Numeric::DivScalar(own) => self.scalar(own, Graph::divide),
            Numeric::Rem(own) => self.pair(own, scalars::remainder),
            Numeric::RemScalar(own) => self.scalar(own, scalars::remainder),
            Numeric::Powi(own) => self.pair(own, scalars::power),
            Numeric::PowiScalar(own) => self.scalar(own, scalars::power),
            Numeric::Lower(own) => self.pair(own, scalars::less),
            Numeric::LowerElem(own) => self.scalar(own, scalars::less),
            Numeric::LowerEqual(own) => self.pair(own, scalars::at_most),
            Numeric::LowerEqualElem(own) => self.scalar(own, scalars::at_most),
            Numeric::Greater(own) => self.pair(own, |graph, a, b| scalars::less(graph, b, a)),
            Numeric::GreaterElem(own) => self.scalar(own, |graph, a, b| scalars::less(graph, b, a)),
            Numeric::GreaterEqual(own) => self.pair(own, |graph, a, b| scalars::at_most(graph, b, a)),
            Numeric::GreaterEqualElem(own) => self.scalar(own, |graph, a, b| scalars::at_most(graph, b, a)),
            Numeric::ClampMin(own) => self.scalar(own, scalars::greatest),
            Numeric::ClampMax(own) => self.scalar(own, scalars::least),
            Numeric::Clamp(own) => {
                let (low, high) = (self.constant(own.min), self.constant(own.max));
                self.map(&own.tensor, |graph, x| {
                    let raised = scalars::greatest(graph, x, low);
                    scalars::least(graph, raised, high)
                })
            }
            Numeric::Neg(own) => self.map(&own.input, Graph::negative),
            Numeric::Abs(own) => self.map(&own.input, |graph, x| graph.unary(Unary::Abs, x)),
            Numeric::Sign(own) => self.map(&own.input, Graph::sign),
            Numeric::Full(own) => self.full(own.value.elem()),
            Numeric::SumDim(own) => self.fold(&own.input, Graph::add),
            Numeric::SumDims(own) => self.fold(&own.input, Graph::add),
            Numeric::ProdDim(own) => self.fold(&own.input, Graph::multiply),
            Numeric::MaxDim(own) => self.fold(&own.input, scalars::greatest),
            Numeric::MinDim(own) => self.fold(&own.input, scalars::least),
            Numeric::MeanDim(own) => self.mean(&own.input),
            _ => None,
        }
    }

    fn float(&mut self, operation: &Float) -> Option<Array> {
        let (function, own) = match operation {
            Float::Exp(own) => (Unary::Exp, own),
            Float::Log(own) => (Unary::Ln, own),
            Float::Log1p(own) => (Unary::Ln1p, own),
            Float::Sqrt(own) => (Unary::Sqrt, own),
            Float::Recip(own) => (Unary::Reciprocal, own),
            Float::Sin(own) => (Unary::Sin, own),
            Float::Cos(own) => (Unary::Cos, own),
            Float::Sinh(own) => (Unary::Sinh, own),
            Float::Cosh(own) => (Unary::Cosh, own),
            Float::Tanh(own) => (Unary::Tanh, own),
            Float::ArcSinh(own) => (Unary::Asinh, own),
            Float::ArcCosh(own) => (Unary::Acosh, own),
            Float::ArcTanh(own) => (Unary::Atanh, own),
            Float::Floor(own) => (Unary::Floor, own),
            Float::Round(own) => (Unary::Round, own),
            Float::Ceil(own) => return self.map(&own.input, scalars::ceiling),
            Float::Tan(own) => return self.map(&own.input, scalars::tangent),
            Float::ArcTan(own) => return self.map(&own.input, scalars::arctangent),
            Float::ArcSin(own) => return self.map(&own.input, scalars::arcsine),
            Float::ArcCos(own) => return self.map(&own.input, scalars::arccosine),
            Float::ArcTan2(own) => return self.pair(own, |graph, y, x| graph.binary(Binary::Atan2, y, x)),
            Float::Powf(own) => return self.pair(own, scalars::power),
            Float::PowfScalar(own) => return self.scalar(own, scalars::power),
            Float::Matmul(own) => return self.matrix_product(&own.lhs, &own.rhs),
            Float::Cross(own) => return self.cross_product(&own.lhs, &own.rhs, own.dim),
            _ => return None,
        };
        self.map(&own.input, |graph, x| graph.unary(function, x))
    }

    fn matrix_product(&mut self, left: &TensorIr, right: &TensorIr) -> Option<Array> {
        let (last, shared) = (self.shape.len() - 1, *left.shape.last()?);
        let operand = |tensor: &TensorIr, axis: usize| {
            let mut shape = self.shape.clone();
            shape[axis] = shared;
            Some(self.arrays.get(&tensor.id)?.broadcast(shape)?.to_owned())
        };
        let (left, right) = (operand(left, last)?, operand(right, last - 1)?);
        Some(self.each(|graph, index| {
            let zero = graph.constant(0.0);
            (0..shared).fold(zero, |sum, k| {
                let term = graph.multiply(left[with(&index, last, k)], right[with(&index, last - 1, k)]);
                graph.add(sum, term)
            })
        }))
    }

    fn cross_product(&mut self, left: &TensorIr, right: &TensorIr, axis: usize) -> Option<Array> {
        let (left, right) = (self.broadcast(left)?, self.broadcast(right)?);
        Some(self.each(|graph, index| {
            let [next, last] = [1, 2].map(|step| with(&index, axis, (index[axis] + step) % 3));
            let terms = [graph.multiply(left[&next], right[&last]), graph.multiply(left[&last], right[&next])];
            graph.subtract(terms[0], terms[1])
        }))
    }
}

/// The index with another position along one axis.
fn with(index: &IxDyn, axis: usize, position: usize) -> IxDyn {
    let mut moved = index.clone();
    moved.slice_mut()[axis] = position;
    moved
}

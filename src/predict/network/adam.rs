//! AdamW: the Adam optimiser with decoupled weight decay (Loshchilov and Hutter 2019).

/// The optimiser's state for one array of weights.
pub(super) struct Adam {
    /// The moving average of the gradient.
    means: Vec<f32>,
    /// The moving average of the squared gradient.
    squares: Vec<f32>,
    steps: i32,
}

impl Adam {
    /// The decay rates of the two moving averages.
    const BETA_1: f32 = 0.9;
    const BETA_2: f32 = 0.99;
    /// Tiny offsets that are added to the gradient and to its square. Where a gradient stays 0, they keep the moving
    /// averages from decaying into subnormal numbers, whose arithmetic is slow. The second offset also prevents a
    /// division by 0, as Adam's ε does.
    const GRADIENT_OFFSET: f32 = 1e-20;
    const SQUARE_OFFSET: f32 = 1e-12;

    pub fn new(size: usize) -> Self {
        Self { means: vec![0.0; size], squares: vec![0.0; size], steps: 0 }
    }

    /// Updates the `weights`, with the learning rate `rate` and the weight decay `decay`.
    pub fn step(&mut self, weights: &mut [f32], gradient: &[f32], rate: f32, decay: f32) {
        self.steps += 1;
        let bias_corrected_rate =
            rate * (1.0 - Self::BETA_2.powi(self.steps)).sqrt() / (1.0 - Self::BETA_1.powi(self.steps));

        let moments = self.means.iter_mut().zip(&mut self.squares);
        for ((weight, derivative), (mean, square)) in weights.iter_mut().zip(gradient).zip(moments) {
            *mean += (1.0 - Self::BETA_1) * (derivative + Self::GRADIENT_OFFSET - *mean);
            *square += (1.0 - Self::BETA_2) * (derivative * derivative + Self::SQUARE_OFFSET - *square);
            *weight -= bias_corrected_rate * *mean / square.sqrt() + rate * decay * *weight;
        }
    }
}

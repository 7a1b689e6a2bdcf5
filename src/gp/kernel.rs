//! Stationary, isotropic correlations of s = distance / range.

use serde::{Deserialize, Serialize};

use super::lanes::Wide;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Kernel {
    /// exp(−s)
    Exponential,
    /// exp(−sᵖ), for p between 1 and 2
    Powered(f64),
    /// exp(−s²)
    Gaussian,
    /// (1 + t) exp(−t), with t = √3 s
    Matern32,
    /// (1 + t + t²/3) exp(−t), with t = √5 s
    Matern52,
}

impl Kernel {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exponential => "exponential",
            Self::Powered(_) => "powered-exponential",
            Self::Gaussian => "gaussian",
            Self::Matern32 => "matern32",
            Self::Matern52 => "matern52",
        }
    }

    /// The p of the powered exponential family.
    pub fn power(self) -> Option<f64> {
        match self {
            Self::Exponential => Some(1.0),
            Self::Powered(power) => Some(power),
            Self::Gaussian => Some(2.0),
            Self::Matern32 | Self::Matern52 => None,
        }
    }

    /// Given s², the correlation and its derivative by the log of the range.
    #[inline(always)]
    pub(super) fn at(self, squared: Wide) -> (Wide, Wide) {
        let exponent = match self {
            Self::Exponential => squared.sqrt(),
            Self::Powered(power) => (squared + f64::MIN_POSITIVE).root(power / 2.0),
            Self::Gaussian => squared,
            Self::Matern32 => (squared * 3.0).sqrt(),
            Self::Matern52 => (squared * 5.0).sqrt(),
        };
        let (t, decay) = (exponent, exponent.decay());
        match self {
            Self::Exponential => (decay, t * decay),
            Self::Powered(power) => (decay, t * decay * power),
            Self::Gaussian => (decay, t * decay * 2.0),
            Self::Matern32 => ((t + 1.0) * decay, t * t * decay),
            Self::Matern52 => ((t + 1.0 + t * t * (1.0 / 3.0)) * decay, t * t * (t + 1.0) * decay * (1.0 / 3.0)),
        }
    }
}

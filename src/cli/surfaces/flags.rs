//! The flags that choose and tune a reconstruction.

use anyhow::{Result, bail, ensure};
use clap::ValueEnum;

use crate::cli::reading::ReadFlags;
use crate::geometry::Vec3;
use crate::gp::small::Family;
use crate::gp::{Choice, Kernel, KernelChoice, Mean};
use crate::surface::{Facing, Flattener, GgpOptions, ImplicitMethod, LocalModel, Method, MpuOptions, RbfOptions};

#[derive(Clone, Copy, PartialEq, ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum MethodName {
    /// Geodesic Gaussian process
    Ggp,
    /// Euclidean kriging of z over x and y
    Kriging,
    /// Adaptive compactly supported radial basis functions
    Rbf,
    /// Gaussian processes in an octree
    Mpu,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum KernelName {
    Exponential,
    PoweredExponential,
    Gaussian,
    Matern32,
    Matern52,
    ThinPlate,
    Rbf,
    Polynomial,
}

/// A setting by its name in JSON.
fn named<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, String> {
    serde_json::from_value(text.into()).map_err(|error| error.to_string().replace("unknown variant", "there is no"))
}

pub fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|value| (1e-30..1e15).contains(value))
        .ok_or("write a number above zero, with a decimal point")
}

fn direction(text: &str) -> Result<Vec3, &'static str> {
    let parts: Option<Vec<f64>> = text.split(',').map(|part| part.trim().parse().ok()).collect();
    let vector = parts.filter(|parts| parts.len() == 3).map(Vec3::from_vec).filter(|vector| vector.norm().is_finite());
    vector.and_then(|vector| vector.try_normalize(0.0)).ok_or("write a direction, as in 0,0,-1")
}

#[derive(clap::Args)]
pub struct Tuning {
    #[command(flatten)]
    pub reading: ReadFlags,
    /// The direction to the scanner, for an open scan with no normals [default: 0,0,1]
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = direction)]
    facing: Option<Vec3>,
    /// A closed or tubular scan with no normals was taken from within
    #[arg(long)]
    inside: bool,
    /// The first five are for ggp and kriging [default: from the data], the rest for mpu [default: thin-plate]
    #[arg(long)]
    kernel: Option<KernelName>,
    /// The powered exponential's power, from 1 to 2 [default: from the data]
    #[arg(long, value_parser = positive, help_heading = "ggp and kriging")]
    power: Option<f64>,
    /// constant, linear, interaction or quadratic [default: from the data]
    #[arg(long, value_parser = named::<Mean>, help_heading = "ggp and kriging")]
    mean: Option<Mean>,
    /// arap or isomap [default: arap]
    #[arg(long, value_parser = named::<Flattener>, help_heading = "ggp")]
    flatten: Option<Flattener>,
    /// The most rounds of flattening and fitting; they stop once the error does not fall [default: 4]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u8).range(1..), help_heading = "ggp")]
    iterations: Option<u8>,
    /// A patch is cut when a tenth of it is stretched by more than this factor [default: 1.4]
    #[arg(long, value_name = "FACTOR", value_parser = positive, help_heading = "ggp")]
    max_stretch: Option<f64>,
    /// Close holes up to this wide
    #[arg(long, value_name = "WIDTH", value_parser = positive, help_heading = "rbf and mpu")]
    fill_holes: Option<f64>,
    /// The paper's T_SA; more gives fewer centres [default: from the noise]
    #[arg(long, value_parser = positive, help_heading = "rbf")]
    smoothing: Option<f64>,
    /// The least radius of a support [default: from the noise]
    #[arg(long, value_name = "LENGTH", value_parser = positive, help_heading = "rbf")]
    min_support: Option<f64>,
    /// heights or offsets [default: offsets where the surface is too steep for heights]
    #[arg(long, value_name = "MODEL", value_parser = named::<LocalModel>, help_heading = "mpu")]
    local: Option<LocalModel>,
    /// Use sparse online processes with this many basis vectors [default: batch processes]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u16).range(6..=500), help_heading = "mpu")]
    capacity: Option<u16>,
    /// The RMS error above which a node is divided [default: from the noise]
    #[arg(long, value_name = "LENGTH", value_parser = positive, help_heading = "mpu")]
    max_error: Option<f64>,
}

impl Tuning {
    pub fn facing(&self) -> Facing {
        Facing { towards: self.facing, inside: self.inside }
    }
    /// Refuses a flag that none of the methods would heed.
    pub fn methods(&self, names: &[MethodName]) -> Result<Vec<Method>> {
        use MethodName::{Ggp, Kriging, Mpu, Rbf};
        let (kernel, families) = self.kernels()?;
        let flags: [(&str, bool, &[MethodName]); 8] = [
            ("each of --facing and --inside", self.facing.is_some() || self.inside, &[Ggp, Rbf, Mpu]),
            ("this --kernel, or --power,", kernel != KernelChoice::Any, &[Ggp, Kriging]),
            ("this --kernel", families.is_some(), &[Mpu]),
            ("--mean", self.mean.is_some(), &[Ggp, Kriging]),
            (
                "each of --flatten, --iterations and --max-stretch",
                self.flatten.is_some() || self.iterations.is_some() || self.max_stretch.is_some(),
                &[Ggp],
            ),
            ("--fill-holes", self.fill_holes.is_some(), &[Rbf, Mpu]),
            ("each of --smoothing and --min-support", self.smoothing.or(self.min_support).is_some(), &[Rbf]),
            (
                "each of --local, --capacity and --max-error",
                self.local.is_some() || self.capacity.is_some() || self.max_error.is_some(),
                &[Mpu],
            ),
        ];
        if let Some((flag, _, heeded_by)) =
            flags.iter().find(|(_, given, by)| *given && !names.iter().any(|name| by.contains(name)))
        {
            let methods: Vec<String> = heeded_by.iter().map(crate::cli::output::word).collect();
            bail!("{flag} is for the method {}; change the method, or leave the flag out", methods.join(" or "));
        }
        ensure!(self.max_stretch.is_none_or(|factor| factor >= 1.05), "--max-stretch must be at least 1.05");

        let (choice, fill) = (Choice { kernel, mean: self.mean }, self.fill_holes.unwrap_or(0.0));
        let ggp = GgpOptions {
            flattener: self.flatten.unwrap_or_default(),
            most_stretch: self.max_stretch.unwrap_or(1.4),
            most_rounds: self.iterations.map_or(4, usize::from),
        };
        let rbf = RbfOptions { smoothing: self.smoothing, least_support: self.min_support };
        let mpu = MpuOptions {
            kernels: families.unwrap_or(vec![Family::ThinPlate]),
            model: self.local,
            capacity: self.capacity.map(usize::from),
            tolerance: self.max_error,
        };
        let method = |name: &MethodName| match name {
            Ggp => Method::Ggp(ggp, choice),
            Kriging => Method::Kriging(choice),
            Rbf => Method::Implicit(ImplicitMethod::Rbf(rbf), fill),
            Mpu => Method::Implicit(ImplicitMethod::Mpu(mpu.clone()), fill),
        };
        Ok(names.iter().map(method).collect())
    }

    fn kernels(&self) -> Result<(KernelChoice, Option<Vec<Family>>)> {
        let given = |kernel: Kernel| (KernelChoice::Given(kernel), None);
        Ok(match (self.kernel, self.power) {
            (None | Some(KernelName::PoweredExponential), Some(power @ 1.0..=2.0)) => given(Kernel::Powered(power)),
            (_, Some(_)) => bail!("--power must be from 1 to 2, and goes with --kernel powered-exponential"),
            (None, None) => (KernelChoice::Any, None),
            (Some(KernelName::PoweredExponential), None) => (KernelChoice::AnyPower, None),
            (Some(KernelName::Exponential), None) => given(Kernel::Exponential),
            (Some(KernelName::Gaussian), None) => given(Kernel::Gaussian),
            (Some(KernelName::Matern32), None) => given(Kernel::Matern32),
            (Some(KernelName::Matern52), None) => given(Kernel::Matern52),
            (Some(KernelName::ThinPlate), None) => (KernelChoice::Any, Some(vec![Family::ThinPlate])),
            (Some(KernelName::Rbf), None) => (KernelChoice::Any, Some(vec![Family::Rbf])),
            (Some(KernelName::Polynomial), None) => {
                (KernelChoice::Any, Some((2..=5).map(Family::Polynomial).collect()))
            }
        })
    }
}

/// A binary number's type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scalar {
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    I64,
    U64,
    F32,
    F64,
}

impl Scalar {
    pub fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    /// The least and the greatest value. None for a float.
    pub fn whole_range(self) -> Option<[f64; 2]> {
        let count = 256f64.powi(self.size() as i32);
        match self {
            Self::I8 | Self::I16 | Self::I32 | Self::I64 => Some([-count / 2.0, count / 2.0 - 1.0]),
            Self::U8 | Self::U16 | Self::U32 | Self::U64 => Some([0.0, count - 1.0]),
            Self::F32 | Self::F64 => None,
        }
    }

    /// The number at the start of `bytes`; None if they are too few.
    #[inline]
    pub fn read(self, bytes: &[u8], big_endian: bool) -> Option<f64> {
        macro_rules! read {
            ($type:ty) => {{
                let bytes = *bytes.first_chunk()?;
                Some(if big_endian { <$type>::from_be_bytes(bytes) } else { <$type>::from_le_bytes(bytes) } as f64)
            }};
        }
        match self {
            Self::I8 => read!(i8),
            Self::U8 => read!(u8),
            Self::I16 => read!(i16),
            Self::U16 => read!(u16),
            Self::I32 => read!(i32),
            Self::U32 => read!(u32),
            Self::I64 => read!(i64),
            Self::U64 => read!(u64),
            Self::F32 => read!(f32),
            Self::F64 => read!(f64),
        }
    }
}

//! The one vector of a model's parameters.

use std::ops::{Index, IndexMut, Range};

/// The parts of a model, in the order of their slices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// The fixed effects `β`.
    Mean,
    /// `θ`: see [`super::covariance`].
    Effects,
    /// See [`super::errors::Errors`].
    Errors,
    /// See [`super::family`].
    Family,
}

impl Part {
    /// Every part, with its name in R.
    pub const NAMED: [(&str, Self); 4] = [
        ("mean", Self::Mean),
        ("effects", Self::Effects),
        ("errors", Self::Errors),
        ("family", Self::Family),
    ];
}

/// The length of each part's slice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sizes(pub [usize; 4]);

impl Sizes {
    pub fn total(self) -> usize {
        self.0.iter().sum()
    }

    pub fn zeros(self) -> Parameters {
        Parameters::of(self, vec![0.0; self.total()])
    }

    /// Where a part's slice lies.
    pub fn range(self, part: Part) -> Range<usize> {
        let start = self.0[..part as usize].iter().sum();
        start..start + self.0[part as usize]
    }
}

/// Indexing by a [`Part`] gives its slice.
#[derive(Clone, Debug, Default)]
pub struct Parameters {
    values: Vec<f64>,
    sizes: Sizes,
}

impl Parameters {
    pub fn new(parts: [&[f64]; 4]) -> Self {
        Self { values: parts.concat(), sizes: Sizes(parts.map(<[f64]>::len)) }
    }

    /// Takes other sizes in the same memory. Every value must then be written.
    pub fn resize(&mut self, sizes: Sizes) {
        self.values.resize(sizes.total(), 0.0);
        self.sizes = sizes;
    }

    pub fn sizes(&self) -> Sizes {
        self.sizes
    }

    pub fn all(&self) -> &[f64] {
        &self.values
    }

    /// With these `values` for all the parts.
    pub fn of(sizes: Sizes, values: Vec<f64>) -> Self {
        assert_eq!(values.len(), sizes.total(), "the values fill the parts");
        Self { values, sizes }
    }

    pub fn all_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// `self + length · direction`.
    pub fn moved(&self, length: f64, direction: &[f64]) -> Self {
        Self::of(
            self.sizes,
            self.values.iter().zip(direction).map(|(own, step)| own + length * step).collect(),
        )
    }

    pub fn beta(&self) -> &[f64] {
        &self[Part::Mean]
    }

    pub fn theta(&self) -> &[f64] {
        &self[Part::Effects]
    }
}

impl Index<Part> for Parameters {
    type Output = [f64];

    fn index(&self, part: Part) -> &[f64] {
        &self.values[self.sizes.range(part)]
    }
}

impl IndexMut<Part> for Parameters {
    fn index_mut(&mut self, part: Part) -> &mut [f64] {
        &mut self.values[self.sizes.range(part)]
    }
}

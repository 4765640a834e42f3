//! The live and the smoothed pass.

/// Which estimates to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Pass {
    /// Causal: what the nodes would have published
    Live,
    /// From the whole recording
    Smoothed,
    /// Both of them
    Both,
}

impl Pass {
    pub fn live(self) -> bool {
        self != Self::Smoothed
    }

    pub fn smoothed(self) -> bool {
        self != Self::Live
    }
}

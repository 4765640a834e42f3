//! Why a node cannot start or go on.

#[derive(Debug, thiserror::Error)]
pub(super) enum Error {
    /// A bad argument, parameter or file: the user can mend it.
    #[error("{0}")]
    Usage(String),
    #[error("ROS failed: {0}")]
    Ros(#[from] r2r::Error),
    #[error(transparent)]
    System(#[from] std::io::Error),
    #[error(transparent)]
    Task(#[from] tokio::task::JoinError),
}

impl Error {
    pub fn usage(cause: impl ToString) -> Self {
        Self::Usage(cause.to_string())
    }
}

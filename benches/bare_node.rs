//! A node that only republishes `imu/data_raw` on `imu/data`: the yardstick of `benches/nodes.py`.

use std::time::Duration;

use futures::{FutureExt, StreamExt};
use r2r::sensor_msgs::msg::Imu;
use r2r::{Context, Node, QosProfile};

fn main() -> r2r::Result<()> {
    let mut node = Node::create(Context::create()?, "bare", "")?;
    let publisher = node.create_publisher::<Imu>("imu/data", QosProfile::default().keep_last(1000))?;
    let mut samples = node.subscribe::<Imu>("imu/data_raw", QosProfile::sensor_data().keep_last(4000))?;
    loop {
        node.spin_once(Duration::from_millis(200));
        while let Some(Some(sample)) = samples.next().now_or_never() {
            publisher.publish(&sample)?;
        }
    }
}

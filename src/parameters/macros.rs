//! The syntax in which parameters are defined.

/// Defines a config struct. Each line is `name: Type = default, "unit", min..=max;`, where only
/// numbers take unit and range. A field whose type is another config becomes a dotted group.
macro_rules! parameters {
    (
        $(#[$meta:meta])*
        $visibility:vis struct $name:ident {
            $( $(#[doc = $doc:literal])+ $field:ident: $type:ty = $default:expr $(, $unit:literal, $limits:expr)?; )*
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        $visibility struct $name {
            $(
                $(#[doc = $doc])+
                #[doc = ""]
                #[doc = concat!("Default `", stringify!($default), "`" $(, "; valid `", stringify!($limits), "` ", $unit)?)]
                pub $field: $type,
            )*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $( $field: $default, )* }
            }
        }

        impl $crate::parameters::Parameters for $name {
            fn specs(&self) -> Vec<$crate::parameters::Spec> {
                let mut specs = Vec::new();
                $(
                    let spec = $crate::parameters::Spec {
                        name: stringify!($field).into(),
                        about: concat!($($doc),+).trim().into(),
                        unit: concat!($($unit)?),
                        expected: String::new(),
                        value: $crate::parameters::Value::Unset,
                    };
                    let limits = $crate::parameters::parameters!(@limits $($limits)?);
                    $crate::parameters::Field::describe(&self.$field, spec, &limits, &mut specs);
                )*
                specs
            }

            fn assign(&mut self, name: &str, value: &$crate::parameters::Value) -> Option<bool> {
                None $( .or_else(|| {
                    let rest = name.strip_prefix(stringify!($field))?;
                    let limits = $crate::parameters::parameters!(@limits $($limits)?);
                    $crate::parameters::Field::put(&mut self.$field, rest, value, &limits)
                }) )*
            }
        }
    };
    (@limits $limits:expr) => { $limits };
    (@limits) => { f64::MIN..=f64::MAX };
}
pub(crate) use parameters;

/// Defines an enum that a parameter chooses from by name: `Variant = "name",`.
macro_rules! choice {
    (
        $(#[$meta:meta])*
        $visibility:vis enum $name:ident { $( $(#[$variant_meta:meta])* $variant:ident = $text:literal, )+ }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        $visibility enum $name { $( $(#[$variant_meta])* $variant, )+ }

        impl $name {
            /// The name by which a parameter chooses it.
            pub fn name(self) -> &'static str {
                match self { $( Self::$variant => $text, )+ }
            }
        }

        $crate::parameters::single!(
            $name,
            |_| format!("one of `{}`", [$($text),+].join("`, `")),
            |choice| $crate::parameters::Value::Text(choice.name().into()),
            |value, _| match value {
                $( $crate::parameters::Value::Text(text) if text.trim().eq_ignore_ascii_case($text) => Some(Self::$variant), )+
                _ => None,
            }
        );
    };
}
pub(crate) use choice;

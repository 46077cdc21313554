//! The machine as masses, springs and dampers: M q'' + C q' + K q = forces, in SI units.
//!
//! Each spring acts on one combination of coordinates, and each force through the combination that
//! gives its point's motion. So K is symmetric by construction, and the lever arms cannot be wrong
//! in one equation and right in another. Here the model departs from the paper, whose equations 1,
//! 3 and 6 have sign slips, and whose 9 and 10 drop a lever arm.

use std::f64::consts::TAU;

use nalgebra::{Complex, SMatrix, SVector};

use super::spec::{DOFS, Machine};

pub(super) type Vector = SVector<f64, DOFS>;
pub(super) type Phasor = SVector<Complex<f64>, DOFS>;
type Matrix = SMatrix<f64, DOFS, DOFS>;

#[derive(Clone, Debug)]
pub(super) struct Structure {
    pub(super) mass: Vector,
    /// Its skew part is the gyroscopic coupling.
    pub(super) damping: Matrix,
    pub(super) stiffness: Matrix,
    /// The coordinates in use. The others have unit mass and stiffness, and nothing moves them.
    used: usize,
    pub(super) wheel_x: Vector,
    pub(super) wheel_z: Vector,
    pub(super) holder_x: Vector,
    /// From the work to the wheel's centre, in z.
    pub(super) gap: Vector,
    /// The forces of one newton of normal force with its tangential force.
    pub(super) grinding: Vector,
    /// The forces of one newton from the shaker.
    pub(super) shaker: Vector,
}

fn unit(index: usize) -> Vector {
    Vector::ith(index, 1.0)
}

/// The motion of the point that `shape` describes.
pub(super) fn at(shape: &Vector, motion: &Phasor) -> Complex<f64> {
    motion.iter().zip(shape).map(|(motion, weight)| motion * weight).sum()
}

impl Structure {
    /// `shaken` frees the holder, and `spinning` adds the gyroscopic forces.
    pub(super) fn new(machine: &Machine, shaken: bool, spinning: bool) -> Self {
        let mut structure = Self {
            mass: Vector::repeat(1.0),
            damping: Matrix::zeros(),
            stiffness: Matrix::zeros(),
            used: DOFS,
            wheel_x: Vector::zeros(),
            wheel_z: Vector::zeros(),
            holder_x: Vector::zeros(),
            gap: Vector::zeros(),
            grinding: Vector::zeros(),
            shaker: Vector::zeros(),
        };
        if machine.modes.is_empty() {
            structure.add_bodies(machine, shaken, spinning);
        } else {
            structure.add_modes(machine);
        }
        structure
    }

    fn spring(&mut self, stretch: Vector, stiffness_n_um: f64, damping_n_s_m: f64) {
        let outer = stretch * stretch.transpose();
        self.stiffness += outer * (stiffness_n_um * 1e6);
        self.damping += outer * damping_n_s_m;
    }

    fn add_bodies(&mut self, machine: &Machine, shaken: bool, spinning: bool) {
        let Machine { table, holder, spindle, .. } = machine;
        // The table's position is counted from its drive, which moves steadily.
        let [table_x, holder_x, holder_z, pitch, spindle_x, tilt_x, spindle_z, tilt_z] =
            std::array::from_fn(unit);
        self.mass = table_x * table.mass_kg
            + (holder_x + holder_z) * holder.mass_kg
            + pitch * holder.pitch_inertia_kg_m2
            + (spindle_x + spindle_z) * spindle.mass_kg
            + (tilt_x + tilt_z) * spindle.tilt_inertia_kg_m2;
        let [l1, l2, l3, l4] = [
            holder.normal_lever_mm,
            holder.tangential_lever_mm,
            spindle.bearing_lever_mm,
            spindle.wheel_lever_mm,
        ]
        .map(|mm| mm * 1e-3);

        self.spring(table_x, table.stiffness_n_um, table.damping_n_s_m + table.friction_n_s_m);
        let (stiffness, damping) = if shaken {
            (holder.free_stiffness_n_um, holder.free_damping_n_s_m)
        } else {
            (holder.bolted_stiffness_n_um, holder.bolted_damping_n_s_m)
        };
        self.spring(holder_x - table_x, stiffness, damping);
        for stretch in [holder_z, pitch * l1] {
            self.spring(stretch, holder.z_stiffness_n_um, holder.z_damping_n_s_m);
        }
        for lever in [l3, -l3] {
            let (x, z) = (spindle_x + tilt_x * lever, spindle_z + tilt_z * lever);
            self.spring(x, spindle.x_stiffness_n_um, spindle.x_damping_n_s_m);
            self.spring(z, spindle.z_stiffness_n_um, spindle.z_damping_n_s_m);
        }

        self.wheel_x = spindle_x + tilt_x * l4;
        self.wheel_z = spindle_z + tilt_z * l4;
        self.holder_x = holder_x;
        self.gap = self.wheel_z - (holder_z + pitch * l1);
        let slip = self.wheel_x - (holder_x - pitch * l2);
        self.grinding = self.gap + slip * machine.cut.force_ratio;
        self.shaker = -(holder_x + pitch * l2);
        if spinning {
            let gyro = spindle.polar_inertia_kg_m2 * TAU * machine.wheel.speed_hz() / (l4 * l4);
            let coupling = self.wheel_z * self.wheel_x.transpose() * gyro;
            self.damping += coupling - coupling.transpose();
        }
    }

    fn add_modes(&mut self, machine: &Machine) {
        self.used = machine.modes.len();
        for (index, mode) in machine.modes.iter().enumerate() {
            let (stiffness, omega) = (mode.stiffness_n_um * 1e6, TAU * mode.frequency_hz);
            self.mass[index] = stiffness / (omega * omega);
            let damping = 2.0 * mode.damping_ratio * stiffness / omega;
            self.spring(unit(index), mode.stiffness_n_um, damping);
            self.wheel_z += unit(index);
        }
        for index in self.used..DOFS {
            self.spring(unit(index), 1e-6, 1.0);
        }
        (self.gap, self.grinding) = (self.wheel_z, self.wheel_z);
    }

    /// The steady motion under harmonic forces. It is NaN at an undamped resonance.
    pub(super) fn respond(&self, frequency_hz: f64, forces: &Vector) -> Phasor {
        let omega = TAU * frequency_hz;
        let real = self.stiffness - Matrix::from_diagonal(&self.mass) * (omega * omega);
        let dynamic = real.zip_map(&self.damping, |real, c| Complex::new(real, omega * c));
        let motion = dynamic.lu().solve(&forces.map(Complex::from));
        motion.unwrap_or_else(|| Phasor::repeat(f64::NAN.into()))
    }

    /// The lowest and the highest undamped natural frequency.
    pub(super) fn natural_range_hz(&self) -> (f64, f64) {
        let scaled = nalgebra::DMatrix::from_fn(self.used, self.used, |row, column| {
            self.stiffness[(row, column)] / (self.mass[row] * self.mass[column]).sqrt()
        });
        let squares = scaled.symmetric_eigenvalues();
        let hz = |square: f64| square.max(1e-6).sqrt() / TAU;
        (hz(squares.min()), hz(squares.max()))
    }

    /// A bound on how fast any motion can change, in 1/s, with this spring across the cut.
    pub(super) fn fastest_rate(&self, cut_n_m: f64) -> f64 {
        let springs =
            self.stiffness.diagonal() + self.grinding.component_mul(&self.gap).abs() * cut_n_m;
        let dampers = self.damping.abs().column_sum();
        springs.component_div(&self.mass).sum().sqrt() + dampers.component_div(&self.mass).max()
    }
}

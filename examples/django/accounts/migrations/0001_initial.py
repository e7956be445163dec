from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
    ]

    operations = [
        migrations.CreateModel(
            name='User',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('password', models.CharField(max_length=128, verbose_name='password')),
                ('last_login', models.DateTimeField(blank=True, null=True, verbose_name='last login')),
                ('tpu_id', models.CharField(max_length=20, unique=True, verbose_name='TPU id')),
                ('full_name', models.TextField(blank=True)),
                ('study_group', models.TextField(blank=True)),
            ],
            options={
                'abstract': False,
            },
        ),
    ]
